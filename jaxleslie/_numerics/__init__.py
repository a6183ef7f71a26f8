"""Numerical kernels in pure JAX. They know nothing of models, grids or datasets."""
