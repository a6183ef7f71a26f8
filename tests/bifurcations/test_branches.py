import jax.numpy as jnp
import numpy as np
import pytest

import jaxleslie as jl
from tests import examples
from tests.examples import columns, words


def logistic():
    return jl.Model(lambda n, p: p["r"] * n * (1 - n), {"r": 3.2}, [0.3])


def special_points(result):
    found = result.stack(at=("branch", "point"))
    found = found.isel(at=found.kind.values >= 0)
    return sorted(
        zip(
            found.period.values.tolist(),
            words(found.kind),
            found.value.values.tolist(),
            strict=True,
        )
    )


@pytest.mark.parametrize("r", [3.2, 3.5, 3.9])
def test_a_two_cycle_stable_or_not(r):
    result = jl.cycle(logistic(), {"r": r}, period=2)
    exact = (r + 1 + np.array([1, -1]) * np.sqrt((r - 3) * (r + 1))) / (2 * r)
    np.testing.assert_allclose(result.total, exact, rtol=1e-12)
    np.testing.assert_allclose(result.multiplier_real, 4 + 2 * r - r * r, atol=1e-10)
    assert result.stable == (r < 1 + np.sqrt(6))


def test_a_shorter_cycle_does_not_pass_for_the_one_sought():
    result = jl.cycle(logistic(), {"r": 3.2}, period=4)
    assert words(result.status) == "not_converged"
    assert result.state.isnull().all()
    np.testing.assert_allclose(jl.cycle(logistic(), period=1).total, 1 - 1 / 3.2)


def test_a_guess_picks_the_cycle():
    result = jl.cycle(examples.henon(), period=1, initial=[-1, -0.3])
    np.testing.assert_allclose(result.state[0, 0], (-0.7 - np.sqrt(0.49 + 5.6)) / 2.8)


@pytest.mark.parametrize(
    ("case", "build"),
    [("eq15", jl.models.smouse_weiss_periodic), ("eq16", jl.models.smouse_weiss_seasonal)],
)
def test_published_smouse_weiss_two_cycles(published, case, build):
    table = columns(published[f"smouse_weiss_stability_{case}"]["computed"]["two_cycles"])
    for a, low, high, multiplier in zip(*table.values(), strict=True):
        result = jl.cycle(build(A=a), period=2)
        np.testing.assert_allclose(result.total, [high, low], rtol=1e-8)
        np.testing.assert_allclose(result.spectral_radius, multiplier, atol=1e-10)


def test_published_ricker_cascade():
    result = jl.period_doubling(jl.models.ricker(), along="r", bounds=(1, 3))
    published = [2.0, 2.52646772585, 2.65635326516, 2.68462335829, 2.6907088026]
    np.testing.assert_allclose(result.critical[:5], published, atol=1e-10, rtol=0)
    assert abs(result.accumulation - 2.69236885439) < result.accumulation_error < 1e-8
    assert result.ratio[-1] == pytest.approx(4.6692, abs=1e-3)
    assert result.period.values.tolist() == [2**k for k in range(8)]


def test_a_cascade_that_runs_downwards_or_is_cut_short():
    model = jl.Model(lambda n, p: (6 - p["x"]) * n * (1 - n), {"x": 3}, [0.3])
    result = jl.period_doubling(model, along="x", bounds=(2.5, 4))
    np.testing.assert_allclose(result.critical, [3, 5 - np.sqrt(6)], atol=1e-10)
    assert result.ended_by == "bounds"
    none = jl.period_doubling(examples.delayed_logistic(), along="r", bounds=(1.5, 2.2))
    assert (none.critical.size, none.ended_by) == (0, "neimark_sacker")


def test_the_logistic_maps_special_points():
    found = special_points(
        jl.bifurcation_diagram(logistic(), along="r", bounds=(0.5, 3.86), max_period=3)
    )
    assert [point[:2] for point in found] == [
        (1, "flip"),
        (1, "transcritical"),
        (1, "transcritical"),
        (2, "flip"),
        (3, "flip"),
        (3, "fold"),
    ]
    exact = [3, 1, 1, 1 + np.sqrt(6), 3.841499007543, 1 + np.sqrt(8)]
    np.testing.assert_allclose([point[2] for point in found], exact, atol=1e-7)


def test_a_branch_is_followed_round_a_fold():
    result = jl.bifurcation_diagram(examples.allee(), along="a", bounds=(1, 4))
    assert special_points(result) == [(1, "fold", pytest.approx(2, abs=1e-10))]
    branch = result.isel(branch=0).dropna("point", subset=["value"])
    size = branch.state[:, 0]
    np.testing.assert_allclose(branch.value, size + 1 / size, rtol=1e-10)
    np.testing.assert_array_equal(branch.stable, size > 1 + 1e-6)
    np.testing.assert_allclose([size.min(), size.max()], [2 - np.sqrt(3), 2 + np.sqrt(3)])


def test_a_bubble_is_one_branch_from_flip_to_flip():
    model = jl.Model(lambda n, p: n * jnp.exp((2.25 - p["x"] ** 2) * (1 - n)), {"x": 0}, [0.3])
    result = jl.bifurcation_diagram(model, along="x", bounds=(-1, 1))
    (doubled,) = result.value[result.period == 2]
    np.testing.assert_allclose([doubled.min(), doubled.max()], [-0.5, 0.5], atol=1e-9)


def test_published_henon_points_with_negative_states():
    model = jl.Model(
        lambda n, p: jnp.stack([n[1], p["alpha"] - p["beta"] * n[0] - n[1] ** 2]),
        {"alpha": 0, "beta": 0},
        [0.1, 0.1],
    )
    found = special_points(
        jl.bifurcation_diagram(model, along="alpha", bounds=(-1, 1), max_period=1)
    )
    assert found == [(1, "flip", pytest.approx(0.75)), (1, "fold", pytest.approx(-0.25))]


def test_each_competitor_has_a_branch_of_its_own_and_none_is_negative():
    result = jl.bifurcation_diagram(examples.staged_competitors(), along="a", bounds=(0, 0.6))
    assert float(result.state.min()) > -1e-9
    adults = result.state.mean("point").values[:, 1::2]
    for alone in np.diag(np.log([5 / 1.2, 4 / 1.2])):
        assert np.abs(adults - alone).max(axis=1).min() < 1e-8


def _semelparous(n, p):
    """Up to four ages, in one model so that it compiles once."""
    alive, age = n / (1 + p["own"] * n + (0.04 - p["own"]) * (n.sum() - n)), np.arange(1, 5)
    births = p["b"] * jnp.sum(alive * (age == p["ages"]))
    return jnp.concatenate([births[None], (0.5 * alive * (age < p["ages"]))[:-1]])


SEMELPAROUS = jl.Model(_semelparous, {"b": 3, "ages": 4, "own": 0.01}, [5, 6, 7, 8])


@pytest.mark.parametrize(
    ("ages", "own", "periods"),
    [(2, 0.01, [1, 1, 2]), (3, 0.01, [1, 1, 3]), (4, 0.03, [1, 1, 2, 4])],
)
def test_semelparous_branches_begin_where_zero_loses_stability(ages, own, periods):
    onset = 2.0 ** (ages - 1)  # where R₀ = 1
    model = SEMELPAROUS.replace({"ages": ages, "own": own})
    result = jl.bifurcation_diagram(model, along="b", bounds=(0.5 * onset, 4 * onset))
    expected = [(period, "transcritical", pytest.approx(onset, abs=1e-10)) for period in periods]
    assert special_points(result) == expected
    assert not result.state.values[result.kind.values >= 0].any()
    starts = np.sort(result.value.min("point"))
    np.testing.assert_allclose(starts, [0.5 * onset] + [onset] * (len(periods) - 1), atol=1e-10)
