"""Agents that plan anew at each step."""
