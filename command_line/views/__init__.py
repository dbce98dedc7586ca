"""What shows a model without changing it: the preview, and the heights of its relief."""
