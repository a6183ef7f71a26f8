"""A short, stable identity for text and arrays."""

import hashlib
from collections.abc import Iterable

import numpy as np


def digest(parts: Iterable[str | np.ndarray]) -> str:
    sha = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            sha.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            sha.update(part.encode() + b"\0")
    return sha.hexdigest()
