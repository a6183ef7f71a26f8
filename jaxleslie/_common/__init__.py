"""Checks, codes, names and paths, which any other package may use. No JAX."""
