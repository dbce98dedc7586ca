"""Finding the points of a cloud that are not on its surface."""
