"""Zarr stores: writing, resuming, checking and mending them."""
