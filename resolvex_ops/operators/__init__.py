"""Physics, difference and preconditioning operators."""
