"""A comparative study as a whole process: of the path given, or of 150 random matrices."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from _timing import header, process, race, report, spread

COMMAND = "import sys; from jaxleslie._cli.main import main; sys.argv[0] = 'jaxleslie'; main()"


def random_records(count=150):
    """Of 2 to 11 stages, each with its own pattern of zeros."""
    rng = np.random.default_rng(0)
    for size in rng.integers(2, 12, count):
        moves = rng.random((size, size)) * (rng.random((size, size)) < 0.4) + np.eye(size, k=-1)
        moves = moves / moves.sum(axis=0).clip(1e-9) * rng.uniform(0.3, 0.95, size)
        births = np.outer(np.arange(size) == 0, rng.lognormal(size=size) * np.arange(size))
        yield {"U": moves.tolist(), "F": births.tolist()}


with tempfile.TemporaryDirectory() as folder:
    source, table = Path(folder, "study.json"), Path(folder, "rows.csv")
    source.write_text(json.dumps(list(random_records())))
    source = Path(sys.argv[1]).resolve() if sys.argv[1:] else source
    header(f"jaxleslie compare {source.name}")
    times = race({"": lambda: process(COMMAND, "compare", source, "-o", table)}, 3, warm=False)[""]
    rows = len(table.read_text().splitlines()) - 1
    print(f"{rows} rows: CPU {spread(times.cpu)} s, clock {spread(times.clock)} s")
    report("  seconds by the clock", np.median(times.clock), 60, at_most=True)
