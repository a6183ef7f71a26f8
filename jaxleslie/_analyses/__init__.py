"""Analyses: each answers one question for a batch of cells, in NumPy arrays."""
