"""A fleet's history: each aircraft's flights in order, what was changed, and what is changing."""
