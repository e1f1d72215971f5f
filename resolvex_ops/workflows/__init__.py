"""Whole jobs, from field data to an appraised model."""
