"""Solvers: each reads a problem and returns its solution."""
