"""Filters that weigh several hypotheses: about the model, or about each sensor's noise."""
