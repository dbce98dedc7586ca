"""The pipeline of each task, with its settings and memory. A job is a task and its arrays."""
