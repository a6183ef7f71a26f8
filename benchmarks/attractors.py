"""attractor_map at its default lengths on closed curves, against long orbits in plain NumPy."""

import sys
from pathlib import Path

from _timing import header, report

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.attractors.long_runs import FAMILIES, compared, long_run

CELLS, STEPS = 1000, 300_000

header(f"Closed curves: {CELLS:,} cells of each model, against {STEPS:,} steps")
for name, family in FAMILIES.items():
    values = family.values(CELLS)
    period, exponent = long_run(family, values, STEPS)
    curve, undetermined, refuted = compared(family.mapped(values), period, exponent, STEPS)
    print(
        f"{name}: {curve.sum()} closed curves; {undetermined.sum()} cells undetermined, of which "
        f"{(undetermined & (period > 64)).sum()} have a period above max_period"
    )
    report("  % of closed curves undetermined", 100 * undetermined[curve].mean(), 2, at_most=True)
    report("  % of claims that the long run refutes", 100 * refuted.mean(), 0.2, at_most=True)
