"""The opt-in cache of compiled kernels."""

import os
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from .._compiler import machine


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled kernels on disk for later processes, and return the folder.

    It is ``jaxleslie`` in the user's own cache folder by default. The setting is JAX's, and holds
    for the whole process. Cached kernels are machine code, so do not use a folder that others can
    write to. Deleting it is always safe.
    """
    path = Path(folder).expanduser() if folder else platformdirs.user_cache_path("jaxleslie")
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    compilation_cache.reset_cache()
    machine.cache_folder = path
    return path
