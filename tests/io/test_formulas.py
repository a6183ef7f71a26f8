"""Model files of version 2, against closed forms and Python's own arithmetic."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxleslie as jl
from jaxleslie.io._formula_syntax import MAX_DEPTH, MAX_LENGTH, parse
from jaxleslie.io._formulas import Formulas
from tests.examples import words
from tests.io.files import SAMPLES

TWO_AGES = (SAMPLES / "formulas.toml").read_text("utf-8")
VALUES = {"x": 2.0, "y": 0.25, "lambda": 3.0, "α": -1.5, "age 1": 7.0}


@pytest.fixture
def model(write):
    return lambda text: jl.io.read_model(write(text, "m.toml")).model


def value(text):
    formulas = Formulas([], [], VALUES, {})
    with jax.enable_x64(True):
        return float(formulas.function([formulas.read(text, "here")])(None, VALUES)[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("x^-1 * 3", 1.5),
        ("x ** x ^ 3", 256),
        ("-2^2 + 1 - 2 - 3 + 8 / 4 / 2", -7),
        ("α^3 − lambda × `age 1`", -24.375),
        ("x^y", 2**0.25),
        ("1e-2 * .5 + 3.", 3.005),
        ("(x > y) + (x > 1) - -(y >= 1)", 2),
        ("where(x > 1 and not y > 1 or x == 9, y, x)", 0.25),
        ("where(x < 1 | y != 0.25, 1, 2)", 2),
        ("max(x, y, lambda) + min(x, y) + clip(α, 0, 1)", 3.25),
        ("ln(x) + log10(100) + log1p(y) + sqrt(y) + abs(α)", math.log(2.5) + 4),
        ("logistic(logit(y)) + logistic(-900 * x) + mod(α, x)", 0.75),
        ("sin(pi * y) * cos(π * y) + floor(α)", -1.5),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


def _join(parts):
    left, mark, right, brackets = parts
    return f"({left} {mark} {right})" if brackets else f"{left} {mark} {right}"


SUMS = st.recursive(
    st.sampled_from(["x", "y", "1.5", "-x", "y ** 2", "-y ** -x", "2 ** y ** x"]),
    lambda inner: st.tuples(inner, st.sampled_from("+-*/"), inner, st.booleans()).map(_join),
    max_leaves=8,
)


@settings(max_examples=150)
@given(SUMS)
def test_precedence_is_pythons(text):
    try:
        expected = eval(text, {}, VALUES)
    except ZeroDivisionError:
        return
    assert value(text.replace("**", "^")) == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_any_text_parses_or_is_refused_with_its_place():
    pieces = [
        *[
            "x",
            "y",
            "1",
            "0",
            "9",
            ".",
            "e",
            "(",
            "(",
            ")",
            ")",
            ",",
            "+",
            "-",
            "*",
            "/",
            "^",
            "**",
            "<",
            "==",
            "=",
            "and",
            "not",
            "where(",
            "exp(",
            "max(",
            "`",
            "'",
            "[",
            "]",
        ],
        " ",
    ]
    pieces += ["\n", "\0", "é", "²", "٣", "1e999", "__import__", "%", "!", "\\", "𝑥"]
    rng, parsed, refusals = np.random.default_rng(0), 0, []
    for _ in range(30_000):
        text = "".join(pieces[k] for k in rng.integers(len(pieces), size=rng.integers(8)))
        try:
            parsed += bool(parse(text, VALUES, "here"))
        except ValueError as error:
            refusals.append(str(error))
    assert parsed > 500
    assert all(text.startswith("here, character ") and text.endswith("^") for text in refusals)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9^9", "character 4: This is infinite"),
        ("x + 1/0", "character 6: This is infinite"),
        ("log(-1)", "no real value"),
        ("(" * 900 + "x" + ")" * 900, f"over {MAX_DEPTH} deep"),
        ("-" * 1900 + "x", f"over {MAX_DEPTH} deep"),
        ("x^" * 900 + "x", f"over {MAX_DEPTH} deep"),
        ("x+" * 10**6 + "x", f"limit of {MAX_LENGTH:,}"),
        ("x * lamda", r"character 5: Unknown name 'lamda'. Did you mean 'lambda'.*\n.*\n {8}\^"),
        ("epx(x)", "Did you mean 'exp'"),
        ("ifelse(x, 1, 2)", "Did you mean 'where'"),
        ("x²", r"x\^2"),
        ("x if y else 1", r"where\(condition"),
        ("2x", r"To multiply, write \*"),
        ("x (1 - y)", r"write x \* \("),
        ("0,5 * x", "decimals with a point"),
        ("exp(x", "character 4: This bracket is never closed"),
        ("0 < x < 1", "do not chain"),
        ("where(x, 1)", "takes 3"),
        ("np.exp(x)", "Leave out 'np.'"),
        ("e^x", r"exp\(x\)"),
        ("x.real", r"Cannot read '\.'"),
        ("__import__('os').mkdir('ran')", "Unknown function"),
        ("", "found the end"),
    ],
    ids=lambda text: text[:16],
)
def test_mistakes_and_limits(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text, VALUES, "here")


def test_a_step(model):
    """The total N is ln f(1 + p), and a complex pair has the square modulus p (N − 1)/(1 + p)."""
    result = jl.stability_map(model(TWO_AGES), {"f": [10, 20]})
    totals = np.log(result.f.values * 1.75)
    assert_allclose(result.equilibrium.sel({"class": "x"}), totals / 1.75)
    assert_allclose(result.spectral_radius, np.sqrt(0.75 * (totals - 1) / 1.75))
    assert result.backend == "fused"


BEETLES = """
format_version = 2
initial = [250, 5, 100]
valid = "mu_l + mu_a < 1.9"
[parameters]
b = 6.598
c_el = 0.01209
c_ea = 0.01155
c_pa = 0.35
mu_l = 0.2055
mu_a = 0.96
[helpers]
hatched = "exp(-eaten)"
eaten = "c_el * L + c_ea * A"
[step]
L = "b * A * hatched"
P = "(1 - mu_l) * L"
A = "P * exp(-c_pa * A) + (1 - mu_a) * A"
[ranges]
mu_a = [0, 1]
[labels]
c_pa = "pupae $eaten"
"""


def test_the_beetles_with_helpers_ranges_labels_and_a_condition(model):
    beetles, state = model(BEETLES), np.array([250.0, 5, 100])
    for _ in range(5):
        young, pupae, adults = state
        eggs = 6.598 * adults * np.exp(-0.01209 * young - 0.01155 * adults)
        state = np.array([eggs, 0.7945 * young, pupae * np.exp(-0.35 * adults) + 0.04 * adults])
    assert_allclose(jl.time_series(beetles, steps=5).state[-1], state, rtol=1e-12)
    result = jl.stability_map(beetles, {"c_pa": [0.1], "mu_l": [0.2, 0.99]})
    assert (beetles.classes, result.c_pa.long_name) == (("L", "P", "A"), "pupae $eaten")
    assert words(result.status) == [["ok", "invalid_parameters"]]
    with pytest.raises(ValueError, match="outside its valid range"):
        beetles.replace({"mu_a": 2})


def test_seasons_signs_and_a_closed_form(model):
    top = "format_version = 2\ninitial = [1]\nperiod = 2\n"
    top += '[step]\nn = "where(t == 0, 8, 0.5) * n / (1 + total)"'
    assert_allclose(jl.stability_map(model(top)).equilibrium, [1 / 3])
    trait = model(
        'format_version = 2\ninitial = [1, -1]\nsigned = ["z"]\n[parameters]\nr = 0.5\n'
        '[step]\nn = "n * exp(r * (1 - total))"\nz = "z / 4 - 3"\n[equilibrium]\nn = 1\nz = -4'
    )
    result = jl.stability_map(trait)
    assert_allclose([*result.equilibrium.values, result.spectral_radius], [1, -4, 0.5])


def test_formulas_in_a_matrix(model):
    text = "format_version = 2\ninitial = [1, 1]\n[parameters]\nm = 0.7\nf = 9\n"
    text += '[matrix]\nvalues = [[0, "{}"], ["exp(-m)", 0.2]]\n'
    total = 1000 * np.log(9 * np.exp(-0.7) / 0.8)
    for built in (
        model(text.format("f * exp(-total / 1000)")),
        model(text.format("f") + "[density]"),
    ):
        result = jl.demography(built)
        assert_allclose([result.equilibrium.sum(), result.net_reproductive_rate], [total, 1])
    with pytest.raises(ValueError, match="write its effect into the formulas"):
        model(text.format("f / n2") + "[density]")
    with pytest.raises(ValueError, match=r"Row 1, column 2 of \[matrix\], character 5"):
        model(text.format("f * q"))


def test_a_formula_that_may_be_stasis_is_asked_about(model):
    text = 'format_version = 2\nclasses = ["seed", "plant"]\n[parameters]\ng = 0.02\n'
    text += '[density]\n[matrix]\nvalues = [["0.72 - g", 100], ["g", 0]]\n'
    with pytest.raises(ValueError, match="which entries are reproduction"):
        model(text)
    for entries in ('"seed,plant"', "[[1, 2]]"):
        result = jl.stability_map(model(f"{text}fertility = {entries}"))
        assert_allclose(result.spectral_radius, 0.613122, 1e-6)


def test_version_1_opens_where_version_2_asks(model, write):
    write("age,survival,fecundity\n0,80,0\n1,40,3\n2,20,4", "t.csv")
    write("0.2,3\n0.5,0", "m.csv")
    for section, r0 in (
        ('[life_table]\npath = "t.csv"\ncensus = "pre"', 2.5),
        ('[matrix]\npath = "m.csv"', 1.7),
    ):
        with pytest.warns(UserWarning, match="is taken"):
            built = model(f"format_version = 1\n[density]\n{section}")
        assert_allclose(jl.stability_map(built).equilibrium.sum(), 1000 * np.log(r0))
        with pytest.raises(ValueError, match=r"survival_is|fertility"):
            model(f"format_version = 2\n[density]\n{section}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 2", "format_version = 1", "step needs format_version = 2"),
        ('y = "p * x"', 'z = "p * x"', r"Unknown class in \[step\]: 'z'"),
        ('y = "p * x"', "", "no formula for y"),
        ('y = "p * x"', "y = true", "must be a number, or a formula"),
        ("p = 0.75", "p = 0.75\nq = 1", "parameter q is not used"),
        ("p = 0.75", "p = 0.75\nx = 1", "x is both a class and a parameter"),
        ("p = 0.75", "p = 0.75\ntotal = 1", "total is both"),
        ("p = 0.75", "p = 0.75\nsigned = true", "Move it to the top"),
        ("initial = [1, 1]", "", "state at time zero"),
        ("initial = [1, 1]", "initial = [1]", "1 values for 2 classes"),
        ("initial = [1, 1]", "initial = [1, 1]\nperiod = 2", "no formula uses t"),
        ("initial = [1, 1]", 'initial = [1, 1]\nvalid = "x > 0"', "may use only parameters"),
        ("[step]", '[helpers]\na = "b"\nb = "a"\n[step]', "a needs b needs a"),
        ('y = "p * x"', 'y = "p * x * a^a^a^a"\n[helpers]\na = 9', "not finite"),
        ("[step]", "[ranges]\nff = [0, 1]\n[step]", "Did you mean 'f'"),
        ("[step]", "[helper]\na = 1\n[step]", "Did you mean 'helpers'"),
    ],
)
def test_mistakes_in_a_file(model, old, new, message):
    with pytest.raises(ValueError, match=f"m.toml.*{message}"):
        model(TWO_AGES.replace(old, new))


def test_helpers_are_computed_once_and_a_file_has_a_limit(model):
    def chain(length):
        helpers = "\n".join(f'h{k + 1} = "(h{k} + h{k}) / 2"' for k in range(length))
        top = 'format_version = 2\ninitial = [3]\n[helpers]\nh0 = "n"'
        return f'{top}\n{helpers}\n[step]\nn = "h{length}"'

    assert jl.time_series(model(chain(60)), steps=1).state[-1] == 3
    with pytest.raises(ValueError, match="over 20,000"):
        model(chain(5000))
