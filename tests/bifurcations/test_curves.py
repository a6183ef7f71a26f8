import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jaxleslie as jl
from tests import examples
from tests.bifurcations.planes import curves, listed, of_kind, special, two_ages
from tests.examples import words

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CASCADE = {1: 2.0, 2: 2.52646772585, 4: 2.65635326516, 8: 2.68462335829}


def crossings(result, along, at):
    """Where the curves that bound stability cross a line, by interpolation; and their kinds."""
    values = result.value.values[..., :: 1 if along == 0 else -1]
    offsets, bounds = values[..., 1] - at, result.bounds_stability.values
    curve, k = np.nonzero((offsets[:, :-1] * offsets[:, 1:] < 0) & bounds[:, :-1] & bounds[:, 1:])
    share = offsets[curve, k] / (offsets[curve, k] - offsets[curve, k + 1])
    found = values[curve, k, 0] + share * (values[curve, k + 1, 0] - values[curve, k, 0])
    return np.sort(found), result.kind.values[curve[np.argsort(found)]]


def agree_with_the_boundary(model, result):
    names, bounds = result.parameter.values, np.reshape(result.bounds, (2, 2))
    for along in (0, 1):
        lines = bounds[1 - along, 0] + np.ptp(bounds[1 - along]) * (np.arange(7) + 0.43) / 7
        edge = jl.stability_boundary(
            model,
            {names[1 - along]: lines},
            along=names[along],
            bounds=tuple(bounds[along]),
            points=4000,
        )
        for at, critical, kinds in zip(lines, edge.critical.values, edge.kind.values, strict=True):
            found, found_kinds = crossings(result, along, at)
            assert found_kinds.tolist() == kinds[kinds >= 0].tolist()
            np.testing.assert_allclose(
                found, critical[kinds >= 0], atol=1e-3 * np.ptp(bounds[along]), rtol=0
            )


@pytest.mark.slow
def test_the_bass_has_every_crossing_of_its_characteristic_equation():
    bass = jl.models.striped_bass()
    result = curves(bass, ln_alpha=(0.1, 12), z=(0.05, 3))
    agree_with_the_boundary(bass, result)
    for z in (0.1, 0.7, 1.3, 2.9):
        weights = examples.EGGS * np.exp(-z * np.arange(15))
        unstable = np.sum(np.abs(np.roots([1, *(11 * weights / weights.sum())])) > 1)
        offsets = result.value.values[..., 1] - z
        crossed = np.sum(offsets[:, 1:] * offsets[:, :-1] < 0, axis=1)
        assert crossed @ np.where(np.array(words(result.kind)) == "flip", 1, 2) == unstable
    (first,) = [c for c in of_kind(result, "neimark_sacker") if c.bounds_stability.all()]
    ln_alpha, z = first.value.values.T
    edge = jl.stability_boundary(bass, {"z": z[::20]}, along="ln_alpha", bounds=(0.1, 12)).squeeze()
    for ours, theirs in [
        (ln_alpha, "critical"),
        (first.angle, "angle"),
        (first.normal_form, "normal_form"),
    ]:
        np.testing.assert_allclose(ours[::20], edge[theirs], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [jl.models.smouse_weiss_periodic, jl.models.smouse_weiss_seasonal]
)
def test_the_smouse_weiss_planes_agree_with_the_boundary(build):
    result = curves(build(), A=(1e-4, 0.1), B=(2e-4, 1e-2))
    assert listed(result) == [(1, "flip")]
    agree_with_the_boundary(build(), result)


def _leslie(n, p):
    births = p["f"] * (p["fertility"] @ n) * jnp.exp(-p["crowding"] @ n)
    return jnp.append(births, p["s"] * n[:-1])


LESLIE = jl.Model(
    _leslie, {"f": 5, "s": 0.5, "fertility": np.ones(4), "crowding": np.ones(4)}, np.ones(4)
)
WEIGHTS = st.lists(st.floats(0.05, 1), min_size=4, max_size=4)


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(WEIGHTS, WEIGHTS, st.integers(-9, 9))
def test_any_leslie_model_agrees_with_the_boundary_in_any_units(fertility, crowding, power):
    model = LESLIE.replace({"fertility": fertility, "crowding": crowding})
    result = curves(model, f=(0.3, 120), s=(0.05, 1))
    agree_with_the_boundary(model, result)
    unit = 10.0**power
    rescaled = {"fertility": np.divide(fertility, unit), "crowding": np.multiply(crowding, unit)}
    other = curves(model, rescaled, f=(0.3 * unit, 120 * unit), s=(0.05, 1))
    assert listed(other) == listed(result)
    np.testing.assert_array_equal(other.special_kind, result.special_kind)
    np.testing.assert_allclose(other.special_value / [unit, 1], result.special_value, rtol=1e-8)


def test_closed_curves_are_drawn_once():
    def step(n, p):
        return n * jnp.exp((2.6 - p["x"] ** 2 - p["y"] ** 2) * (1 - n))

    result = curves(jl.Model(step, {"x": 0, "y": 0}, [0.3]), periods=[2], x=(-1, 1), y=(-1, 1))
    assert listed(result) == [(1, "flip"), (2, "flip")]
    for period in (1, 2):
        (curve,) = of_kind(result, "flip", period)
        place = curve.value.values @ [1, 1j]
        np.testing.assert_allclose(np.abs(place) ** 2, 2.6 - CASCADE[period], atol=1e-10)
        assert np.abs(np.angle(place[1:] / place[:-1])).sum() == pytest.approx(2 * np.pi)
        assert words(curve.ended_by) == ["closed", "closed"]


def test_a_cascade_over_nine_decades_of_the_state():
    result = curves(jl.models.ricker(), periods=[8, 2], r=(1, 2.69), K=(1e-2, 1e7))
    assert listed(result) == [(1, "flip"), (2, "flip"), (8, "flip")]
    for period in (1, 2, 8):
        r, K = of_kind(result, "flip", period)[0].value.values.T
        np.testing.assert_allclose(r, CASCADE[period], atol=1e-9, rtol=0)
        assert (K.min(), K.max()) == (1e-2, 1e7)


def test_weak_tongues_have_two_edges_from_their_roots(x64):
    model = two_ages()
    result = curves(model, periods=[5, 8], f=(15, 26), p=(0.58, 0.75))

    def image(n, values, period):
        params = dict(zip("fp", values, strict=True))
        return jax.lax.fori_loop(0, period, lambda _, x: model.step(x, params), n)

    for period, laps in [(5, 2), (8, 3)]:
        p = -0.5 / np.cos(2 * np.pi * laps / period)
        edges = [c for c in of_kind(result, "fold", period) if "shorter_cycle" in words(c.ended_by)]
        assert len(edges) == 2
        assert np.abs(edges[0].value[-1] - edges[1].value[-1]).max() > 1e-4
        for edge in edges:
            np.testing.assert_allclose(edge.value[0], [np.exp(2 + 1 / p) / (1 + p), p], rtol=1e-10)
            given = edge.state.values, edge.value.values, period
            np.testing.assert_allclose(jax.vmap(image, (0, 0, None))(*given), edge.state, rtol=1e-8)
            multipliers = np.linalg.eigvals(jax.vmap(jax.jacfwd(image), (0, 0, None))(*given))
            assert np.abs(multipliers - 1).min(axis=1).max() < 1e-7


def test_an_allee_fold_ends_where_the_threshold_turns_backward():
    model = jl.Model(lambda n, p: n * (p["a"] + p["b"] * n) / (1 + n * n), {"a": 1, "b": 1}, [1])
    result = curves(model, a=(0.1, 2), b=(-1, 3))
    (fold,), (threshold,) = of_kind(result, "fold"), of_kind(result, "transcritical")
    a, b = fold.value.values.T
    np.testing.assert_allclose(b**2, 4 * (1 - a), atol=1e-9)
    np.testing.assert_allclose(fold.value[-1], [1, 0], atol=1e-8)
    assert words(fold.ended_by) == ["bounds", "extinction"]
    np.testing.assert_allclose(threshold.value[:, 0], 1, atol=1e-12)
    np.testing.assert_allclose(threshold.normal_form, threshold.value[:, 1], atol=1e-12)


def test_a_fold_turns_back_at_the_budworms_cusp():
    def step(n, p):
        return n * jnp.exp(p["r"] * (1 - n / p["K"]) - n / (1 + n * n))

    result = curves(jl.Model(step, {"r": 1, "K": 1}, [1]), r=(0.05, 1), K=(1, 40))
    assert listed(result) == [(1, "fold")]
    np.testing.assert_allclose(special(result)["cusp"].special_value, np.sqrt([27 / 64, 27]))


def _separate(n, p):
    """Two delayed logistic maps, with loops born at 2, and a map with a fold at p + q = 3.9."""
    fold = n[4] + 0.1 * (p["p"] + p["q"] - 3.9 - n[4] ** 2)
    return jnp.stack([p["p"] * n[0] * (1 - n[1]), n[0], p["q"] * n[2] * (1 - n[3]), n[2], fold])


@pytest.mark.slow
def test_loops_meet_each_other_and_a_fold():
    model = jl.Model(_separate, {"p": 1.9, "q": 1.9}, [0.4] * 5, signed=["n5"])
    result = curves(model, p=(1.8, 2.3), q=(1.8, 2.1))
    stable = result.isel(special=result.special_bounds_stability.values)
    assert words(stable.special_kind) == ["fold_neimark_sacker"] * 2 + ["double_neimark_sacker"]
    np.testing.assert_allclose(stable.special_value, [[1.9, 2], [2, 1.9], [2, 2]], rtol=1e-9)


def test_each_competitor_has_its_threshold():
    result = curves(examples.staged_competitors(), b1=(0.5, 15), a=(0.1, 1.5))
    assert words(result.kind) == ["transcritical"] * 3
    for curve in of_kind(result, "transcritical"):
        (b1, a), (one, two) = curve.value.values.T, curve.state.values[:, 1::2].T
        growth = 4 / 1.2 * np.exp(-a * one) if one.any() else b1 / 1.2 * np.exp(-a * two)
        np.testing.assert_allclose(growth, 1, rtol=1e-10)


def test_a_threshold_where_the_step_has_no_derivative_at_zero():
    def step(n, p):
        births = p["b"] * n[0] * n[1] / n.sum() * jnp.exp(-n.sum())
        return jnp.stack([p["s"] * n[0] + 0.4 * births, 0.3 * n[1] + 0.6 * births])

    result = curves(jl.Model(step, {"s": 0.5, "b": 3}, [1, 1]), s=(0, 0.9), b=(0.1, 10))
    assert listed(result) == [(1, "transcritical")]
    s, b = result.value.values[0].T
    np.testing.assert_allclose(b, (1 - s) / 0.4 + 0.7 / 0.6, rtol=1e-7)


@pytest.mark.parametrize("power", [2, 3])
def test_branches_that_cross_with_no_class_empty(power):
    def step(n, p):
        return n + (p["a"] ** 2 + p["b"] ** 2 - 0.25) * (n - 1) - (n - 1) ** power

    result = curves(
        jl.Model(step, {"a": 0, "b": 0}, [0.9], signed=True), a=(-0.7, 0.7), b=(-0.7, 0.7)
    )
    assert (listed(result), words(result.ended_by)) == ([(1, "transcritical")], [["closed"] * 2])
    np.testing.assert_allclose((result.value**2).sum("parameter"), 0.25, atol=1e-10)


def test_a_double_multiplier_of_equal_patches_is_one_curve():
    def step(n, p):
        grown = n * jnp.exp(p["r"] * (1 - n))
        return (1 - p["d"]) * grown + p["d"] * (jnp.roll(grown, 1) + jnp.roll(grown, -1)) / 2

    result = curves(jl.Model(step, {"r": 1, "d": 0.1}, [1, 0.5, 0.7]), r=(0.5, 3), d=(0.01, 0.5))
    together, apart = (curve.value.values.T for curve in of_kind(result, "flip"))
    np.testing.assert_allclose(together[0], 2)
    np.testing.assert_allclose((apart[0] - 1) * (1 - 1.5 * apart[1]), 1)
    assert not special(result)


def test_a_biennials_continuum_of_cycles_is_a_degenerate_flip():
    def step(n, p):
        return jnp.stack(
            [
                p["b"] * n[1] * jnp.exp(-n[1] - p["c"] * n[0]),
                0.5 * n[0] * jnp.exp(-n[0] - p["c"] * n[1]),
            ]
        )

    result = curves(jl.Model(step, {"b": 3, "c": 0.5}, [1, 1]), periods=[2], b=(3, 15), c=(0, 2))
    assert listed(result) == [(1, "flip"), (2, "transcritical")]
    np.testing.assert_allclose(result.value[..., 1].fillna(1), 1, atol=1e-9)
    assert set(words(of_kind(result, "flip")[0].criticality)) == {"degenerate"}


def test_two_flips_that_cross_make_no_special_point():
    def step(n, p):
        return n * jnp.exp(jnp.stack([p["r"] - n[0], p["s"] - n[1] + 0.3 * n[0]]))

    result = curves(jl.Model(step, {"r": 1, "s": 1}, [1, 1]), r=(1, 2.4), s=(1, 1.9))
    assert set(words(result.kind)) == {"flip"}
    assert not special(result)


def test_each_fixation_has_one_threshold():
    def step(n, p):
        fitness = jnp.array([[1 - p["s"], 1], [1, 1 - p["t"]]]) @ n
        return n * fitness / (n @ fitness)

    result = curves(jl.Model(step, {"s": 0.2, "t": 0.3}, [0.5, 0.5]), s=(-0.5, 0.9), t=(-0.4, 0.8))
    assert words(result.kind) == ["transcritical"] * 2
    assert float(np.abs(result.value.prod("parameter", skipna=False)).max()) < 1e-10


def test_a_trait_has_its_folds_with_the_population_and_without():
    def step(n, p):
        return jnp.stack([n[0] * jnp.exp(p["r"] - n[0]), n[1] + 0.3 * (n[1] - n[1] ** 3 + p["h"])])

    result = curves(
        jl.Model(step, {"r": 1, "h": 0}, [1, 0.5], signed=["n2"]), r=(-1, 1.5), h=(-1, 1)
    )
    folds = of_kind(result, "fold")
    assert sorted(round(float(fold.value[:, 0].min()), 6) for fold in folds) == [-1, -1, 0, 0]
    for fold in folds:
        np.testing.assert_allclose(np.abs(fold.value[:, 1]), np.sqrt(4 / 27))


def test_a_curve_that_meets_a_kink_says_so():
    def step(n, p):
        return n * jnp.exp(p["r"] - n - jnp.maximum(n - p["c"], 0))

    with pytest.warns(UserWarning, match="kink near .* curves were lost"):
        result = curves(jl.Model(step, {"r": 1, "c": 1}, [1]), r=(0.5, 3), c=(0.3, 3))
    assert (listed(result), words(result.status)) == ([(1, "flip")] * 2, ["truncated"] * 2)
    for curve, corner in zip(of_kind(result, "flip"), [1, 2], strict=True):
        end = words(curve.ended_by).index("nonsmooth")
        np.testing.assert_allclose(curve.value[-end], [corner, corner], atol=1e-5)
    assert "kink" in result.notes


def test_a_curve_ends_at_the_models_own_limit():
    model = jl.models.levin_goodyear("exponential", ratio=2)
    (curve,) = of_kind(curves(model, ln_alpha=(-1, 2), z=(0.1, 3)), "transcritical")
    assert (words(curve.ended_by), words(curve.status)) == (["invalid_parameters", "bounds"], "ok")
    np.testing.assert_allclose(curve.value[0], [0, np.log(2)], atol=1e-5)


def test_an_equilibrium_that_escapes_is_reported():
    model = jl.Model(lambda n, p: p["s"] * n + p["a"] * n / (1 + n), {"s": 0.5, "a": 2}, [1])
    with pytest.warns(UserWarning, match="runs off to infinity near s = 1"):
        jl.bifurcation_curves(model, along=("s", "a"), bounds=((0, 1.5), (0.1, 3)), points=8)


@pytest.mark.parametrize("bounds", [((5, 60), (0.3, 0.9)), ((2, 3), (0.3, 0.9))])
def test_a_result_survives_a_file_even_if_empty(tmp_path, bounds):
    result = jl.bifurcation_curves(two_ages(), along=("f", "p"), bounds=bounds)
    assert result.sizes["curve"] == (2 if bounds[0][0] == 5 else 0)
    jl.io.save(result, tmp_path / "curves.nc")
    jl.io.save(result, tmp_path / "curves.csv")
    with jl.io.read_result(tmp_path / "curves.nc") as opened:
        xr.testing.assert_equal(opened, result)
        assert jl.plot(opened).axes[0].get_xlim() == bounds[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"along": "f"}, "two parameters"),
        ({"along": ("f", "f")}, "twice"),
        ({"along": ("f", "P")}, "Did you mean 'p'"),
        ({"bounds": (1, 2)}, "for each parameter"),
        ({"bounds": ((2, 1), (0, 1))}, "low < high"),
        ({"periods": [2.5]}, "periods must be a whole number"),
        ({"points": 1}, "points must be"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        jl.bifurcation_curves(
            two_ages(), **{"along": ("f", "p"), "bounds": ((1, 2), (0, 1))} | change
        )
