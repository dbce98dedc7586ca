"""What the interface remembers, and the events that it follows."""
