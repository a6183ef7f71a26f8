"""Textbook models that defeat a search for a positive equilibrium, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import brentq

import jaxleslie as jl
from tests.examples import words

CLASSES = ["S", "I", "R"]


def sirs(n, p):
    s, i, r = n
    new, cured, waned = p["beta"] * s * i / (s + i + r), p["gamma"] * i, 0.05 * r
    return jnp.stack([s - new + waned, i + new - cured - p["fatal"] * i, r + cured - waned])


def closed_epidemic():
    return jl.Model(sirs, {"beta": 0.5, "gamma": 0.2, "fatal": 0}, [990, 10, 0], classes=CLASSES)


def endemic(beta, gamma=0.2, total=1000):
    s = total * gamma / beta
    return np.array([s, *(total - s) * np.array([0.05, gamma]) / (0.05 + gamma)])


def test_the_start_picks_the_level_of_a_conserved_total():
    result = jl.stability_map(closed_epidemic(), {"beta": [0.5, 0.3, 0.1]})
    assert words(result.status) == ["ok", "ok", "partly_extinct"]
    np.testing.assert_allclose(result.equilibrium[0], [400, 120, 480], rtol=1e-12)
    np.testing.assert_allclose(result.spectral_radius[:2], [0.951315, 0.966954], atol=5e-7)
    assert result.conserved.startswith("S + I + R = 1000")
    small = jl.equilibria(closed_epidemic().replace(initial=[70, 5, 5]))
    np.testing.assert_allclose(small.equilibrium, [endemic(0.5, total=80)], rtol=1e-12)
    assert small.conserved.startswith("S + I + R = 80")


def test_a_total_is_not_held_in_the_cells_that_lose_it():
    result = jl.stability_map(closed_epidemic(), {"fatal": [0, 0.01]})
    assert result.equilibrium.notnull().all("class").values.tolist() == [True, False]


def test_a_total_that_only_some_cells_conserve_is_given_no_wrong_level():
    leaky = closed_epidemic().replace({"fatal": 0.01})
    result = jl.stability_map(leaky, {"fatal": 0, "beta": np.linspace(0.25, 0.9, 200)})
    assert set(words(result.status)) == {"marginal"}
    assert result.equilibrium.isnull().all()


def test_the_sum_of_two_totals_is_held_where_movement_joins_them():
    def two_towns(n, p):
        flow = 0.5 * n[:, 0] * n[:, 1] / n.sum(axis=1) - 0.2 * n[:, 1]
        local = n + flow[:, None] * np.array([-1, 1])
        return (1 - p["d"]) * local + p["d"] * local[::-1]

    result = jl.stability_map(
        jl.Model(two_towns, {"d": 0}, [[990, 10], [190, 10]]), {"d": [0, 0.1]}
    )
    np.testing.assert_allclose(
        result.equilibrium, [[400, 600, 80, 120], [240, 360] * 2], rtol=1e-11
    )


def test_boundaries_and_sensitivities_keep_to_the_level():
    edge = jl.stability_boundary(closed_epidemic(), along="beta", bounds=(0.05, 0.9))
    assert words(edge.kind) == ["transcritical"]
    assert words(edge.status) == "ok"
    np.testing.assert_allclose(edge.critical, 0.2, rtol=1e-9)
    slopes = jl.sensitivity(closed_epidemic()).equilibrium_sensitivity
    exact = endemic(0.5 + 1e-20j).imag * 1e20
    np.testing.assert_allclose(slopes.sel(parameter="beta"), exact, rtol=1e-9)
    assert slopes.sel(parameter="fatal").isnull().all()


def test_noise_keeps_to_the_level_or_has_no_stationary_state():
    (s, i, _), model = endemic(0.5), closed_epidemic()
    within = np.array([[0.95 - 0.5 * i / 1000, -0.05 - 0.2], [0.5 * i / 1000, 1]])
    kick = 0.01 * s * i / 1000 * np.array([-1, 1])
    found = jl.fluctuations(model, noise={"beta": 0.01}, demographic=False)
    exact = solve_discrete_lyapunov(within, np.outer(kick, kick))
    np.testing.assert_allclose(found.covariance[:2, :2], exact, rtol=1e-9)
    assert float(found.covariance.sum()) == pytest.approx(0, abs=1e-9)
    drifting = jl.fluctuations(model, noise={"fatal": 0.01}, demographic=False)
    assert words(drifting.status) == "unstable"
    assert drifting.covariance.isnull().all()


def test_the_pure_equilibrium_and_its_gradient_keep_to_the_level(x64):
    def exchange(n, p):
        return n + (p["a"] * n[0] - 0.3 * n[1]) * np.array([-1, 1])

    model = jl.Model(exchange, {"a": 0.1}, [50, 30])
    value, slope = jax.jit(jax.value_and_grad(lambda a: jl.equilibrium(model, {"a": a})[0]))(0.2)
    np.testing.assert_allclose([value, slope], [80 * 0.3 / 0.5, -80 * 0.3 / 0.25], rtol=1e-12)


def evolving(n, p):
    def fitness(v):
        return jnp.log(p["R"]) - (v - p["best"]) ** 2 / 2 - n[0] / 100

    return jnp.stack([n[0] * jnp.exp(fitness(n[1])), n[1] + 0.5 * jax.grad(fitness)(n[1])])


def trait(**options):
    return jl.Model(evolving, {"best": 1.0, "R": 3}, [50, 0.5], classes=["x", "u"], **options)


def test_a_signed_trait():
    best = np.array([-40, -2, -1e-9, 0, 0.5, 3])
    result = jl.stability_map(trait(signed=["u"]), {"R": [3, 0.9], "best": best})
    assert words(result.status) == [["ok"] * 6, ["cannot_persist"] * 6]
    np.testing.assert_allclose(result.equilibrium[0, :, 0], 109.861229, atol=5e-7)
    np.testing.assert_allclose(result.equilibrium[0, :, 1], best, atol=1e-12)
    np.testing.assert_allclose(result.spectral_radius[0], 0.5, rtol=1e-10)
    assert float(jl.equilibria(trait(signed="u"), {"best": -2}).total[0]) == pytest.approx(
        109.861229
    )


def test_a_boundary_does_not_stop_where_a_trait_changes_sign():
    model = trait(signed=["u"])
    assert jl.stability_boundary(model, along="best", bounds=(-2, 2)).critical.isnull().all()
    edge = jl.stability_boundary(model, {"best": [-1, 0]}, along="R", bounds=(0.5, 10))
    np.testing.assert_allclose(edge.critical, [[1, np.exp(2)]] * 2, rtol=1e-9)
    assert words(edge.kind) == [["transcritical", "flip"]] * 2


def test_a_trait_too_far_from_its_optimum_to_move_rules_nothing_out():
    def step(n, p):
        def fitness(v):
            return 3 * jnp.exp(-((v - p["best"]) ** 2) / 2) / (1 + n[0] / 100)

        return jnp.stack([n[0] * fitness(n[1]), n[1] + 0.2 * jax.grad(fitness)(n[1])])

    best = np.linspace(-20, 60, 161)
    result = jl.stability_map(jl.Model(step, {"best": 20}, [50, 20], signed="n2"), {"best": best})
    found = np.array(words(result.status)) == "ok"
    assert set(words(result.status)) <= {"ok", "not_converged"}
    assert found[abs(best - 20) < 3].all()
    np.testing.assert_allclose(result.equilibrium[found, 1], best[found], atol=1e-9)


def log_abundance(**options):
    return jl.Model(lambda x, p: p["a"] + p["b"] * x, {"a": 1.0, "b": 0.5}, [1], **options)


@pytest.mark.parametrize("closed_form", [None, lambda p: p["a"] / (1 - p["b"])])
def test_log_abundance(closed_form):
    a = np.array([-1e9, -1, 0, 2])
    result = jl.stability_map(log_abundance(signed=True, equilibrium=closed_form), {"a": a})
    np.testing.assert_allclose(result.equilibrium[:, 0], 2 * a, rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(result.spectral_radius, 0.5)
    with pytest.warns(UserWarning, match="signed="):
        undeclared = jl.stability_map(log_abundance(equilibrium=closed_form), {"a": [-1, 2]})
    assert words(undeclared.status) == ["needs_signed", "ok"]


def test_fluctuations_of_log_abundance():
    found = jl.fluctuations(
        log_abundance(signed=True), {"a": [-1, 0]}, noise={"a": 0.3}, demographic=False
    )
    assert words(found.status) == ["ok", "ok"]
    np.testing.assert_allclose(found.covariance[:, 0, 0], 0.09 / 0.75)


def test_every_signed_equilibrium_is_listed():
    model = jl.Model(lambda x, p: x + 0.1 * (x + 3) * x * (5 - x), {}, [0.2], signed=True)
    np.testing.assert_allclose(jl.equilibria(model).total, [-3, 0, 5], atol=1e-12)
    assert float(jl.stability_map(model, branch="smallest").equilibrium[0]) == pytest.approx(-3)


def test_an_undeclared_trait_asks_to_be_declared():
    with pytest.warns(UserWarning, match="signed="):
        result = jl.stability_map(trait(), {"best": [-2, -0.01, 1]})
    assert words(result.status) == ["needs_signed", "needs_signed", "ok"]
    with pytest.warns(UserWarning, match="signed="):
        edge = jl.stability_boundary(trait(), along="best", bounds=(-1, 1))
    assert words(edge.status) == "needs_signed"
    assert edge.critical.isnull().all()


@pytest.mark.parametrize(("signed", "error"), [(["v"], ValueError), (1, TypeError)])
def test_signed_must_name_classes(signed, error):
    with pytest.raises(error, match="class"):
        trait(signed=signed)


@pytest.mark.parametrize(
    "recruits",
    [
        lambda x: 1 - jnp.exp(-x),
        lambda x: jnp.log(2 + 2 * x) - np.log(2),
        lambda x: jnp.sqrt(1 + 2 * x) - 1,
    ],
)
def test_growth_is_not_judged_where_the_step_has_lost_its_digits(recruits):
    model = jl.Model(lambda n, p: 100 * recruits(p["R"] * n / 100), {"R": 2.0}, [10])
    low, high = np.linspace(0.005, 0.9999, 200), np.linspace(1.0001, 5, 200)
    assert set(words(jl.stability_map(model, {"R": low}).status)) == {"cannot_persist"}
    x = jl.stability_map(model, {"R": high}).equilibrium.values[:, 0] / 100
    with jax.enable_x64(True):
        np.testing.assert_allclose(recruits(high * x), x, rtol=1e-10)
    assert x.min() > 1e-5


@pytest.mark.parametrize(
    "attacked",
    [
        lambda h, x: h * (1 - jnp.exp(-x)),
        lambda h, x: h - h / jnp.exp(x),
    ],
)
def test_host_and_parasitoid_however_it_is_written(attacked):
    def step(n, p):
        hosts = n[0] * jnp.exp(1 - n[0] / p["K"] - 0.2 * n[1])
        return jnp.stack([hosts, attacked(n[0], 0.2 * n[1])])

    model, capacity = jl.Model(step, {"K": 10.0}, [5, 1]), np.linspace(1, 30, 300)
    expected = np.where(capacity > 5, "ok", "partly_extinct").tolist()
    assert words(jl.stability_map(model, {"K": capacity}).status) == expected
    edge = jl.stability_boundary(model, along="K", bounds=(1, 30))
    assert words(edge.kind) == ["transcritical", "neimark_sacker"]
    assert words(edge.status) == "ok"
    np.testing.assert_allclose(edge.critical, [5, 15.456671], atol=5e-7)


@pytest.mark.parametrize(
    "infected", [lambda x: 1 - jnp.exp(-x), lambda x: (2 - 2 * jnp.exp(-x)) / 2]
)
def test_an_epidemic_with_births(infected):
    def step(n, p):
        s, i, r = n
        new = s * infected(p["beta"] * i / 1000)
        return jnp.stack([0.98 * s + 20 - new, 0.78 * i + new, 0.98 * r + 0.2 * i])

    beta = np.delete(np.linspace(0, 1, 5001), [0, 1100])
    result = jl.stability_map(jl.Model(step, {"beta": 0.5}, [990, 10, 0]), {"beta": beta})
    assert words(result.status) == np.where(beta > 0.22, "ok", "partly_extinct").tolist()
    sick = brentq(
        lambda i: (1000 - 11 * i) * -np.expm1(-0.5 * i / 1000) - 0.22 * i, 1, 90, xtol=1e-13
    )
    np.testing.assert_allclose(result.equilibrium[2498], [1000 - 11 * sick, sick, 10 * sick], 1e-10)


def test_a_cell_has_the_same_bits_in_any_grid():
    """A second, larger equilibrium exists only where |x| < 0.002: in one cell of 1,001."""

    def step(n, p):
        boost = 3 * jnp.exp(-((p["x"] / 0.002) ** 2) - jnp.log(n / 300) ** 2)
        return n * (2 / (1 + n / 10) + boost)

    model, x = jl.Model(step, {"x": 1.0}, [5]), np.linspace(-3, 7, 1001)
    whole = jl.stability_map(model, {"x": x})
    upper = brentq(lambda n: 2 / (1 + n / 10) + 3 * np.exp(-(np.log(n / 300) ** 2)) - 1, 300, 3000)
    np.testing.assert_allclose(whole.equilibrium[299:302, 0], [10, upper, 10], rtol=1e-8)
    staged = jl.Model(
        lambda n, p: jnp.stack([p["x"] * n[1] / (1 + n[1]), 0.5 * n[0]]), {"x": 3}, [1, 1]
    )
    for each, grid in ((model, x), (staged, np.linspace(-1, 50, 1001))):
        maps = [jl.stability_map(each, {"x": grid[part]}) for part in (slice(None), [300, 7])]
        for name, values in maps[1].items():
            np.testing.assert_array_equal(values, maps[0][name][[300, 7]])


@pytest.mark.parametrize(("branch", "sign"), [("largest", 1), ("smallest", -1), ("nearest", -1)])
def test_equal_totals_go_by_their_classes(branch, sign):
    """Treatment that saturates lets an infection persist where it cannot invade."""

    def step(n, p):
        return n + (0.2 * n[0] / 1000 - 0.1 - 0.3 / (1 + n[1] / 5)) * n[1] * np.array([-1, 1])

    found = jl.stability_map(jl.Model(step, {}, [999, 1]), branch=branch)
    sick = (495 + sign * np.sqrt(495**2 - 20000)) / 2
    np.testing.assert_allclose(found.equilibrium, [1000 - sick, sick], rtol=1e-11)


def closed_and_violent():
    """i′ = i (0.5 + α (1 − i)) is the logistic map with r = 0.5 + α."""

    def step(n, p):
        return n + (p["alpha"] * n[0] / n.sum() - 0.5) * n[1] * np.array([-1, 1])

    return jl.Model(step, {"alpha": 1.5}, [70, 10], classes=["S", "I"])


def test_attractors_keep_to_the_level():
    grid = {"alpha": [1.3, 2.7, 3.5], "initial_S": [70, 190]}
    found = jl.attractor_map(closed_and_violent(), grid)
    assert words(found.regime) == [[word] * 2 for word in ("equilibrium", "cycle", "chaotic")]
    np.testing.assert_allclose(found["mean"], [[80, 200]] * 3, rtol=1e-12)
    exponents = np.log([0.2, 0.4, 2])[:, None] * [1, 1]
    np.testing.assert_allclose(found.lyapunov, exponents, atol=0.01)
    several = jl.attractors(closed_and_violent(), {"alpha": 1.3})
    assert (int(several.attractors), float(several.share[0])) == (1, 1)
    np.testing.assert_allclose(several.state[0], np.array([0.5, 0.8]) * 80 / 1.3, rtol=1e-9)


def test_branches_keep_to_the_level():
    diagram = jl.bifurcation_diagram(closed_and_violent(), along="alpha", bounds=(0.2, 2.8))
    special = np.unique(diagram.value.values[diagram.kind.values >= 0].round(5))
    assert special.tolist() == [0.5, 2.5]
    assert float(abs(diagram.total - 80).max()) < 1e-6
