"""Stability maps, bifurcations, noise and fitting for structured population models."""

import lazy_loader

# The public names are listed in __init__.pyi. They load on first use, so that the command
# line's help never waits for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
