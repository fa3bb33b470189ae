"""Baselines and tuned rules."""
