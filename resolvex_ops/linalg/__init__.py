"""Linear algebra that the layers above share: factors, Krylov processes and block CG."""
