"""Solvers that find the optimum itself."""
