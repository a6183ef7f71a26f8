"""Writing a file so that a failure never costs the one that was there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.stem[:100]}.{secrets.token_hex(4)}{path.suffix}")


def check_writable(path: Path, *, is_folder: bool = False) -> None:
    """Find out now, and not after a long computation, whether `path` can be written."""
    if not path.parent.is_dir():
        raise ValueError(
            f"Cannot write {path}: the folder {path.parent} does not exist. Create it."
        )
    if path.is_dir() and not is_folder:
        raise ValueError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"Cannot write {path}: it is read-only. Choose another name.")
    try:
        (probe := _temporary(path)).touch()
        probe.unlink()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


@contextmanager
def _in_place_of(path: Path) -> Iterator[Path]:
    temporary = _temporary(path)
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def replacing(path: Path) -> AbstractContextManager[Path]:
    """A temporary name beside `path`, which takes its place if the block succeeds."""
    check_writable(path)
    return _in_place_of(path.resolve())


def write_whole(path: Path, content: bytes) -> None:
    """Write a file, and any folders above it, so that no reader sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _in_place_of(path) as temporary:
        temporary.write_bytes(content)
