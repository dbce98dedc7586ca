"""Jobs as plain data, and what runs them, here or in a worker process. Never imports bpy."""
