import numpy as np
import pytest

from tests.compiler.running import by_xla, fused
from tests.stability import matrices
from tests.stability.matrices import EASY, FAMILIES, judge_dense, judge_low_rank, unflagged_errors

COUNT = 40


@pytest.mark.parametrize(
    ("run", "size"),
    [*((fused, size) for size in (1, 2, 3, 7, 15, 24)), *((by_xla, size) for size in (7, 32, 60))],
)
def test_certified_answers_agree_with_lapack(run, size):
    rng = np.random.default_rng(size)
    stack = np.array([family(rng, size) for family in FAMILIES for _ in range(COUNT)])
    found = run(judge_dense, stack)
    assert not unflagged_errors(stack, *found).any()
    if size <= 15:
        assert found[2][: len(EASY) * COUNT].mean() >= 0.9


@pytest.mark.parametrize(("run", "size"), [*((fused, n) for n in (2, 6, 20, 60)), (by_xla, 200)])
def test_leslie_shaped_recurrence_agrees_with_lapack(run, size):
    rng, index = np.random.default_rng(size), np.arange(size)
    families = (matrices.leslie, matrices.lefkovitch, matrices.imprimitive)
    stack = np.array([family(rng, size) for family in families for _ in range(COUNT)])
    below = np.where(index > 0, stack[:, index, index - 1], 0)
    diagonal = np.where(index > 0, stack[:, index, index], 0)
    first = np.eye(size, 1)
    found = run(lambda d, b, top: judge_low_rank(d, b, first, top), diagonal, below, stack[:, :1])
    assert not unflagged_errors(stack, *found).any()
    assert found[2][:COUNT].mean() > (0.9 if size < 200 else 0.5)
    assert not found[2][2 * COUNT :].any(), "tied moduli have no one dominant root"


@pytest.mark.parametrize(
    ("run", "size", "rank"), [(fused, 6, 2), (by_xla, 9, 3), (fused, 12, 4), (fused, 30, 2)]
)
def test_sparse_plus_low_rank_agrees_with_lapack(run, size, rank):
    parts = matrices.low_rank_parts(np.random.default_rng(size), 600, size, rank)
    found = run(judge_low_rank, *parts)
    assert not unflagged_errors(matrices.assembled(*parts), *found).any()
    assert found[2][:200].mean() > 0.9
