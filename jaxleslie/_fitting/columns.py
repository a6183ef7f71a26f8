"""What each column of counts observes: as `observed` says, or as its name suggests."""

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._common.checks import check_name, check_number, finite_array
from .._model.values import class_names


def _class_named(column: str, classes: Sequence[str]) -> str | None:
    """The class with that name, or the only one that it abbreviates."""
    name, *keys = (re.sub(r"[\W_]", "", text.lower()) or text for text in (column, *classes))
    if name in keys:
        return classes[keys.index(name)]
    if name == "total":
        return name
    longer = [k for k, key in enumerate(keys) if key.startswith(name) or name == f"{key}s"]
    return classes[longer[0]] if len(longer) == 1 and not name[-1:].isdigit() else None


def inferred(names: list[str] | None, counts: np.ndarray, classes: Sequence[str]) -> list[Any]:
    matches, width = [_class_named(name, classes) for name in names or ()], counts.shape[2]
    if matches and all(matches) and len(set(matches)) == width:
        return matches
    # Order alone decides only where one side has no names to go by.
    is_unnamed = not names or width == 1 or all(map(str.isdigit, names))
    if not is_unnamed and tuple(classes) == class_names(None, len(classes)):
        steps = np.diff(counts[0], axis=0)
        is_unnamed = not ((steps == steps[:1]) & (steps > 0)).all(axis=0).any()  # else a clock
    if width == len(classes) and is_unnamed and not any(matches):
        return list(classes)
    seen = f"the columns {', '.join(names)}" if names else f"{width} column(s)"
    raise ValueError(
        f"The counts have {seen}, and the model has the classes {', '.join(classes)}. Say what is "
        "counted with observed=, as in {'column': 'class'} or {'column': 'total'} "
        "(--observed COLUMN=CLASS on the command line). Columns lie along the last axis alone."
    )


def _is_weights(entry: Any) -> bool:
    return (
        not callable(entry)
        and np.asarray(entry, dtype=object).ndim > 0
        and not any(
            isinstance(item, str | Mapping) or callable(item)
            for item in np.ravel(np.asarray(entry, dtype=object))
        )
    )


def entries_of(observed: Any, width: int, size: int) -> list[Any]:
    """One for each column."""
    if isinstance(observed, str) or callable(observed):
        return [observed] * (width if callable(observed) else 1)
    if not np.iterable(observed):
        raise TypeError(
            f"observed must hold classes, weights or functions of (n, p), not {observed!r:.60}."
        )
    is_one = width == 1 and _is_weights(observed) and len(list(observed)) == size
    return [observed] if is_one else list(observed)


def weights_of(entry: Any, classes: Sequence[str]) -> tuple[np.ndarray, str]:
    """Of each class in one column, and the same in words."""
    row = np.zeros(len(classes))
    if isinstance(entry, Mapping):
        for name, weight in entry.items():
            check_name(name, classes, "class")
            row[classes.index(name)] = check_number(weight, f"The weight of {name}")
    elif isinstance(entry, numbers.Real) or _is_weights(entry):
        row = finite_array(entry, "A weight in observed").ravel()
        if len(row) != len(classes):
            raise ValueError(
                f"observed gives {len(row)} weight(s) for a column, but the model has "
                f"{len(classes)} classes. Give one for each: {', '.join(classes):.200}."
            )
    else:
        group = [entry] if isinstance(entry, str) else list(entry)
        for name in group:
            check_name(name, (*classes, "total"), "class")
            row[classes.index(name) if name in classes else slice(None)] = 1
        return row, " + ".join(group)
    if not row.any():
        raise ValueError("The weights of a column in observed are all zero, so it counts nothing.")
    return row, " + ".join(f"{w:g} {name}" for w, name in zip(row, classes, strict=True) if w)
