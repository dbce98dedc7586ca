"""Taking relief elsewhere: onto another mesh, or into maps."""
