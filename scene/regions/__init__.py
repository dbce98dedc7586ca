"""Making and changing regions: the places where a stack has other gains."""
