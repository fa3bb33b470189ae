"""Scoring a policy against the optimum."""
