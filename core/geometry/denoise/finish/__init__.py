"""What follows the filter on a mesh, with a wider view than it has."""
