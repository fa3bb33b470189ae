"""Policy iteration with a fitted value."""
