"""Storage under forecast errors that come in runs of hidden length, after Durante et al. (2017)."""
