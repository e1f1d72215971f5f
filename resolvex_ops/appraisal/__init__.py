"""What the data resolve, and how uncertain a model is."""
