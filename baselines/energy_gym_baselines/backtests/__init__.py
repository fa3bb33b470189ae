"""Backtests on a user's prices, and their reports."""
