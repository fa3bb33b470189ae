"""A battery that bids an hour ahead into a real-time market."""
