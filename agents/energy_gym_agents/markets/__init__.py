"""Agents for recorded prices."""
