"""Reading matrices, life tables, counts and model files, and saving results."""

from ._results import save

__all__ = ["save"]
