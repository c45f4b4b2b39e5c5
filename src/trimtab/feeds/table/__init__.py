"""A text table, read as its lines arrive."""
