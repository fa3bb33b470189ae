"""Storage under forecast errors that come in runs of hidden length, after Durante et al. (2017)."""

TERCILES = 3
"""A run is short, medium or long."""
CLASSES = 2 * TERCILES
