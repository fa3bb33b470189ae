"""Gymnasium adapters over problems."""
