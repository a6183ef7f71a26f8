"""Reading matrices, life tables, counts and model files, and saving and opening results."""

from ._counts import read_counts
from ._model_file import read_model
from ._projection import read_life_table, read_matrix
from ._results import read_result, save

__all__ = ["read_counts", "read_life_table", "read_matrix", "read_model", "read_result", "save"]
