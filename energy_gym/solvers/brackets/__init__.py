"""Solvers that bound the optimum from both sides."""
