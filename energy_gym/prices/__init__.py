"""Recorded prices."""
