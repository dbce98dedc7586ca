"""The step from a model's parts to jobs, and from their results back to the parts."""
