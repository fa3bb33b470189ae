"""Runs of agents on problems, kept as records and ranked."""
