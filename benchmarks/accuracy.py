"""The fused kernels' certificates against LAPACK, and their elementary functions against mpmath."""

import sys
from pathlib import Path

import numpy as np
from _timing import header, report
from jax import lax

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.compiler import test_elementary as elementary
from tests.compiler.running import fused
from tests.stability import matrices

EACH = 90_000


def cases(rng):
    for size in (2, 3, 5, 8, 12, 18):
        count = EACH // len(matrices.FAMILIES)
        stack = np.array([family(rng, size) for family in matrices.FAMILIES for _ in range(count)])
        yield f"dense, {size} classes", stack, fused(matrices.judge_dense, stack)
    for size, rank in ((2, 1), (7, 1), (15, 1), (6, 2), (12, 2), (12, 3), (18, 4)):
        parts = matrices.low_rank_parts(rng, EACH, size, rank)
        found = fused(matrices.judge_low_rank, *parts)
        yield f"rank {rank}, {size} classes", matrices.assembled(*parts), found


header("Certificates")
total = wrong = 0
for title, stack, found in cases(np.random.default_rng(0)):
    errors = matrices.unflagged_errors(stack, *found).sum()
    total, wrong = total + len(stack), wrong + errors
    shares = f"{found[2].mean():.0%} of radii and {found[4].mean():.0%} of verdicts certified"
    print(f"{title}: {shares}; {errors} wrong", flush=True)
report(f"Unflagged errors in {total:,} matrices", wrong, 0, at_most=True)

header("Largest error in ulp, over 60,000 arguments")
for name in elementary.CASES:
    given = elementary.arguments(name, 10_000, seed=1)
    errors = elementary.errors_in_ulp(
        fused(getattr(lax, name), *given)[0], *elementary.exact(name, given)
    )
    report(name, errors.max(), 2, at_most=True)
