"""Approximate inverses as operators, and how to judge them."""
