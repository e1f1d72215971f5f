"""Approximate inverses, true resolution, uncertainty and the choice of strength."""
