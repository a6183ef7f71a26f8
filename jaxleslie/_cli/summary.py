"""Parts for the few printed lines about a result. NumPy is left until a command runs."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

CELLS_READ_AT_ONCE = 2**22  # of a store, which may not fit in memory
MAX_ROWS = 24  # a table that fits a terminal
SAMPLED = 1000  # along each dimension, for a range that is only shown roughly
Summary = Callable[[Any], list[str]]
FEW_CELLS = 12  # are listed one by one, since each may take a few rows


def tally(variable: Any) -> Counter[Any]:
    """How often each value occurs, reading a stored variable a slab at a time."""
    import numpy as np

    counts: Counter[Any] = Counter()
    if not variable.size:
        return counts
    variable = variable if variable.ndim else variable.expand_dims("cell")
    longest = int(np.argmax(variable.shape))
    rows = max(CELLS_READ_AT_ONCE * variable.shape[longest] // variable.size, 1)
    for start in range(0, variable.shape[longest], rows):
        slab = variable.isel({variable.dims[longest]: slice(start, start + rows)}).values
        counts.update(
            dict(zip(*(x.tolist() for x in np.unique(slab, return_counts=True)), strict=True))
        )
    return counts


def _meanings(variable: Any) -> dict[int, str]:
    from .._common.codes import meanings

    return meanings(variable.attrs)


def words(variable: Any) -> Counter[str]:
    """`tally` for a variable of codes, in their order."""
    names = _meanings(variable)
    return Counter({names[code]: count for code, count in sorted(tally(variable).items())})


def shares(variable: Any) -> list[str]:
    return [
        f"{word.replace('_', ' ')}: {count:,} ({count / variable.size:.1%})"
        for word, count in words(variable).items()
        if word != "ok"
    ]


def table(result: Any, *names: str, required: str | None = None) -> list[str]:
    """Variables as aligned columns, with codes as words."""
    part = result[[name for name in names if name in result]]
    frame = (part if part.sizes else part.expand_dims("row")).to_dataframe()
    frame = frame.reset_index(drop=not part.sizes)
    if required:
        frame = frame.dropna(subset=[required])
    for name, variable in part.data_vars.items():
        if "flag_meanings" in variable.attrs:
            frame[name] = frame[name].map(_meanings(variable))
    if frame.empty:
        return ["none found"]
    text = frame.to_string(index=False, max_rows=MAX_ROWS, float_format="{:.10g}".format)
    return str(text).splitlines()


def overview(result: Any, *names: str) -> list[str]:
    """A table of a few cells, or each variable's range over many."""
    names = tuple(name for name in names if name in result)
    if max(result[name].size for name in names) <= MAX_ROWS:
        return table(result, *names)
    sample = {dim: slice(None, None, -(-size // SAMPLED)) for dim, size in result.sizes.items()}
    ranges = {
        name: result[name].isel(sample, missing_dims="ignore").astype(float) for name in names
    }
    return [
        f"{name}: about {float(v.min()):.4g} to {float(v.max()):.4g}" for name, v in ranges.items()
    ]


def summarise(result: Any, summary: Summary) -> str:
    analysis = result.attrs["analysis"]
    heading = {"simulate": "simulation"}.get(analysis, analysis).replace("_", " ").capitalize()
    if "model" in result.attrs:
        heading += f" of {result.attrs['model']}"
    lines = summary(result)
    if "conserved" in result.attrs:
        lines.append(f"conserved, and left out of the multipliers: {result.attrs['conserved']}")
    if "backend_reason" in result.attrs:
        lines.append(f"ran on XLA, because {result.attrs['backend_reason']}")
    if "status" in result:
        if sizes := {k: n for k, n in result.status.sizes.items() if k not in ("curve", "point")}:
            shape = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())
            heading += f": {shape} = {math.prod(sizes.values()):,} cells"
        lines += shares(result.status)
    return "\n  ".join([heading, *lines])
