import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jaxleslie as jl
from tests.examples import printed, words
from tests.harvest.stocks import SMALL, haddock, per_recruit, plaice

STOCK = jl.models.fishery(**SMALL, steepness=0.7)


def statuses(result):
    return dict(zip(result.point.values, words(result.status), strict=True))


def test_a_small_stock():
    result = jl.reference_points(STOCK)
    found = [result.spr[0], result.F_msy, result.msy, result.F_crash]
    printed(found, "6.210881 .209429 .369572 .845768")
    assert result.stable.values.tolist() == [True] * 5 + [False]
    assert result.recruits[0] == pytest.approx(1)
    assert result.spr.sel(point="F_spr") == pytest.approx(0.3 * result.spr[0].item(), rel=1e-12)


def test_north_sea_plaice_with_discards():
    result = jl.reference_points(plaice())
    stored = {
        "unfished": [0, 0, 508720, 1738829],
        "F_01": [0.155315, 64698.4, 892258, 1148732],
        "F_spr": [0.193814, 73839.1, 986143, 1011203],
        "F_max": [0.208043, 76398.1, 1018161, 961317],
        "F_msy": [0.275362, 82011.1, 1132885, 732515],
        "F_crash": [0.525167, 0, 0, 0],
    }
    for name, row in stored.items():
        point = result.sel(point=name)
        found = [result.get(name, 0), point["yield"], point.recruits, point.spawners]
        np.testing.assert_allclose(found, row, rtol=3e-6, atol=5e-7)
    printed([result.spr[0], *result.spectral_radius[[0, 4]]], "3.418049 .885107 .827394")


def test_ricker_steepness_gives_the_same_curve_as_its_constants():
    inputs = {k: v for k, v in plaice().params.items() if k not in ("a", "b", "deviation")}
    model = jl.models.fishery(
        **inputs, recruitment="ricker", steepness=1.998308, unfished_recruits=508720
    )
    result = jl.reference_points(model)
    np.testing.assert_allclose([result.F_msy, result.msy], [0.275362, 82011.1], rtol=3e-6)


def test_georges_bank_haddock_spawn_within_the_year():
    result = jl.reference_points(haddock(plus_group=False), {"F": [0, 0.25]})
    printed([*result.curve_spr, result.F_spr], "9.000449 3.05333 .287783")
    result = jl.reference_points(haddock(plus_group=True))
    printed([result.ypr.sel(point="F_max"), result.F_max, result.F_01], ".731061 .327280 .178811")


@pytest.mark.parametrize("first_age", [0, 1, 3])
def test_the_model_itself_lands_the_yield_and_has_the_delay(first_age):
    model = jl.models.fishery(
        **SMALL, recruitment="ricker", steepness=1.5, first_age=first_age, spawning=0.4
    )
    result = jl.reference_points(model)
    best, params = result.sel(point="F_msy"), {"F": float(result.F_msy)}
    for name, observable in (("yield", model.landings), ("spawners", model.spawners)):
        run = jl.orbit_diagram(
            model, params, steps=1, transient=3000, observable=observable, lyapunov=False
        )
        assert run.observable.item() == pytest.approx(best[name].item(), rel=1e-9)
    deaths = np.add(SMALL["M"], params["F"] * np.array(SMALL["selectivity"]))
    shares = (
        np.exp(0.6 * deaths - np.cumsum(deaths))
        * SMALL["weight"]
        * SMALL["maturity"]
        / best.spr.item()
    )
    slope = 1 - np.log(7.5**1.25 * best.spr.item() / result.spr[0].item())
    # 1 = slope · Σ share · z^−age, with the plus group as a geometric tail.
    young = np.zeros(first_age + 5)
    young[0], young[first_age : first_age + 4] = (
        1,
        young[first_age : first_age + 4] - slope * shares[:4],
    )
    young[0] = 1
    equation = np.polyadd(np.polymul(young, [1, -np.exp(-deaths[-1])]), [-slope * shares[4], 0])
    assert best.spectral_radius == pytest.approx(np.abs(np.roots(equation)).max(), rel=1e-9)


def test_points_that_do_not_exist():
    late = jl.reference_points(STOCK, {"selectivity": [0, 0, 0, 0, 1]})
    assert [statuses(late)[name] for name in ("F_max", "F_msy", "F_crash")] == ["no_such_point"] * 3
    assert late[["F_max", "F_msy", "msy", "F_crash"]].isnull().all().to_dataarray().all()
    assert np.isnan(late.spawners.sel(point="F_msy"))
    constant = jl.reference_points(STOCK, {"steepness": 1})
    assert statuses(constant)["F_crash"] == "no_such_point"
    assert constant.F_msy == pytest.approx(constant.F_max.item(), rel=1e-10)


def test_points_beyond_the_crash_and_stocks_that_never_persist():
    weak = jl.reference_points(STOCK, {"steepness": 0.2001})
    assert statuses(weak)["F_max"] == "cannot_persist"
    assert (weak.spawners.sel(point="F_max"), weak.F_max) == (0, jl.reference_points(STOCK).F_max)
    assert weak.F_msy / weak.F_crash == pytest.approx(0.5, abs=1e-3)
    doomed = jl.reference_points(jl.models.fishery(**SMALL, a=0.1, b=1))
    assert set(words(doomed.status)) == {"cannot_persist"}
    assert np.isnan([doomed.F_msy, doomed.F_crash]).all()
    void = jl.reference_points(STOCK, {"M": [0.2, 0.2, 0.2, 0.2, 0]})
    assert set(words(void.status)) == {"invalid_parameters"}


def test_an_unstable_reference_point_is_said_to_be():
    salmon = {"M": 0.3, "weight": [1, 2, 3], "maturity": [0, 0, 1], "selectivity": [0, 1, 0]}
    model = jl.models.fishery(**salmon, plus_group=False, recruitment="ricker", a=20, b=1)
    result = jl.reference_points(model, {"F": np.linspace(0, 3, 31)})
    surplus = np.log(60) - 0.6 - result.F
    np.testing.assert_allclose(result.curve_spectral_radius, np.abs(1 - surplus) ** (1 / 3))
    np.testing.assert_array_equal(result.curve_stable, surplus < 2)
    assert result.stable.sel(point=["unfished", "F_spr", "F_msy"]).values.tolist() == [
        False,
        False,
        True,
    ]


BY_AGE = st.lists(st.floats(0.02, 1), min_size=5, max_size=5)


@settings(max_examples=40, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(BY_AGE, BY_AGE, BY_AGE, st.floats(0.22, 0.98))
def test_any_stock_agrees_with_a_fine_scan(M, maturity, selectivity, h):
    inputs = SMALL | {"M": M, "maturity": maturity, "selectivity": selectivity}
    result = jl.reference_points(STOCK, inputs | {"steepness": h})
    F = np.append(0, np.geomspace(1e-7, 1000, 30_000) / max(selectivity))
    spr, ypr = per_recruit(F, **inputs)
    recruits = np.maximum(4 * h - (1 - h) * spr[0] / spr, 0) / (5 * h - 1)
    slopes = np.gradient(ypr, F)
    expected = {
        "F_msy": (recruits * ypr).argmax(),
        "F_max": ypr.argmax(),
        "F_crash": np.argmax(recruits == 0),
        "F_spr": np.argmax(spr < 0.3 * spr[0]),
        "F_01": np.argmax(slopes < 0.1 * slopes[0]),
    }
    for name, at in expected.items():
        exists = 0 < at < len(F) - 1
        np.testing.assert_allclose(
            result[name], F[at] if exists else np.nan, rtol=2e-3, err_msg=name
        )


def test_draws_agree_on_both_backends_and_resume_from_a_store(tmp_path):
    rng = np.random.default_rng(0)
    draws = {
        "M": xr.DataArray(SMALL["M"] * rng.lognormal(0, 0.3, (50, 5)), dims=["draw", "age"]),
        "steepness": xr.DataArray(rng.uniform(0.3, 1, 50), dims="draw"),
    }
    fused = jl.reference_points(STOCK, draws, backend="fused")
    stored = jl.reference_points(STOCK, draws, backend="xla", store=tmp_path / "points.zarr")
    xr.testing.assert_allclose(fused[list(fused)], stored[list(fused)].compute(), rtol=1e-9)
    with pytest.raises(ValueError, match="spr_share"):
        jl.reference_points(STOCK, draws, spr=0.4, store=tmp_path / "points.zarr")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steepness": None}, "in one way"),
        ({"a": 1, "b": 1}, "in one way"),
        ({"steepness": 1.5}, "at most 1"),
        ({"maturity": [0, 30, 90, 100, 100]}, "from 0 to 1"),
        ({"selectivity": [1, 1]}, "5 numbers"),
        ({"M": 0}, "never dies"),
        ({"M": -0.1}, "never dies|range"),
        ({"first_age": 0, "maturity": 1}, "age 0"),
        ({"recruitment": "beverton"}, "Did you mean"),
    ],
)
def test_bad_stocks(change, message):
    with pytest.raises(ValueError, match=message):
        jl.models.fishery(**SMALL | {"steepness": 0.7} | change)


def test_bad_calls():
    with pytest.raises(ValueError, match=r"jl\.models\.fishery"):
        jl.reference_points(jl.models.ricker())
    with pytest.raises(ValueError, match="a share such as"):
        jl.reference_points(STOCK, spr=30)


def test_figures_mark_the_points_and_the_limit_of_stability():
    model = jl.models.fishery(**SMALL, recruitment="ricker", steepness=9, plus_group=False)
    ax = jl.plot(jl.reference_points(model, {"F": np.linspace(0, 6, 50)})).axes[0]
    assert r"$F_\mathrm{MSY}$" in {text.get_text() for text in ax.texts}
    assert "unstable equilibrium" in {text.get_text() for text in ax.get_legend().texts}
    grid = {"steepness": np.linspace(0.3, 9, 20), "F": np.linspace(0, 3, 20)}
    ax = jl.plot(jl.reference_points(model, grid)).axes[0]
    assert "limit of stability" in "".join(text.get_text() for text in ax.get_legend().texts)
