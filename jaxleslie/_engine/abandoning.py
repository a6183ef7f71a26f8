"""Lets a front end drop a computation whose answer is no longer wanted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_stale: ContextVar[Callable[[], bool]] = ContextVar("is_stale", default=bool)


class Abandoned(BaseException):
    """Like Ctrl-C, it passes every handler that falls back from an error."""


@contextmanager
def abandoned_once(is_stale: Callable[[], bool]) -> Iterator[None]:
    """Analyses that this thread runs in the block raise `Abandoned` soon after it turns true."""
    token = _is_stale.set(is_stale)
    try:
        yield
    finally:
        _is_stale.reset(token)


def check_wanted() -> None:
    if _is_stale.get()():
        raise Abandoned
