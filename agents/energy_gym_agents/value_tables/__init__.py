"""Agents that learn a table of values, or of slopes."""
