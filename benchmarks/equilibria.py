"""The solver on 10⁵ random models of each family, against their known equilibria and NumPy."""

import sys
import time
import warnings
from pathlib import Path

from _timing import header, report

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.equilibria import families

CELLS, SEED = 10**5, 2026

header("Random models with known equilibria")
warnings.filterwarnings("ignore", "A class goes negative")
for name in families.FAMILIES:
    families.solve(families.draw(name, 2000, SEED + 1))  # compiles
    sample, began = families.draw(name, CELLS, SEED), time.process_time()
    result = families.solve(sample)
    cost = 1e6 * (time.process_time() - began) / CELLS
    wrong, flagged = families.check(sample, result)
    report(f"{name}, {cost:.3g} CPU µs a cell: wrong", wrong.sum(), 0, at_most=True)
    report("  per cent flagged", 100 * flagged.mean(), 0.1, at_most=True)
