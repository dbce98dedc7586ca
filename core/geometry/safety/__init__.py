"""What keeps layers from folding faces, pushing them through each other, or swelling the model."""
