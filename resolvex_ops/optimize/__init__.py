"""Nonlinear and robust fits."""
