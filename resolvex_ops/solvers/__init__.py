"""Iterative least-squares solvers on one problem, one driver and one result."""
