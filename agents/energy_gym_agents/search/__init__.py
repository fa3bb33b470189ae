"""Direct search for a policy's weights."""
