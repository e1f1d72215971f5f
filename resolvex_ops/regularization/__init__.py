"""How strongly to regularize."""
