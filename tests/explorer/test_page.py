"""The page in real Chromium."""

import re
import runpy
import shlex
from contextlib import closing, contextmanager

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import jaxleslie as jl
from tests import examples
from tests.cli.commands import run
from tests.explorer.browser import CHROMIUM, Tab, chromium, explorer_command

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


@contextmanager
def visited(url, folder):
    """Whatever a test does, the page raises no error and asks no other host for anything."""
    with chromium() as browser:
        tab = Tab(browser, url)
        try:
            yield tab.settled("stability_map")
        finally:
            tab.page.screenshot(path=folder / "page.png")
    assert not tab.errors
    assert all(request.startswith((url, "blob:", "data:")) for request in tab.requests)


def hover(tab, x, y, part):
    tab.page.mouse.move(*tab.place(x, y))
    return tab.shows("reading", part)


def is_warm(tab, x, y, folder):
    """Whether the screen is orange there, as for unstable, and not blue."""
    tab.page.screenshot(path=folder / "seen.png")
    column, row = tab.place(x, y)
    red, _, blue = imread(folder / "seen.png")[int(row), int(column), :3]
    return red > blue


def test_from_the_command_with_no_display_to_a_saved_view(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    with (
        explorer_command("striped_bass ln_alpha=-1:6:141 z=0.5:3:101") as url,
        visited(url, tmp_path) as tab,
    ):
        look_and_click(tab, tmp_path)
        zoom_and_slide(tab)
        save(tab, tmp_path)


def look_and_click(tab, folder):
    assert [is_warm(tab, x, 1.05, folder) for x in (3.2, 3.6)] == [False, True]
    radius = f"radius {examples.bass_radius(4, 2):.5g}"
    assert hover(tab, 4, 2, radius).startswith("ln α = 4, z = −ln p = 2: unstable")
    hover(tab, -0.5, 1, "status cannot persist")
    tab.page.mouse.click(*tab.place(2, 2.5))
    x, z = map(float, re.findall(r"= ([\d.]+)", tab.shows("heading", ": stable")))
    assert (x, z) == pytest.approx((2, 2.5), abs=0.02)
    found = np.hypot(*(tab.settled().data("eigenvalues", part) for part in "xy"))
    assert (len(found), found.max()) == pytest.approx((15, examples.bass_radius(x, z)))
    resting = examples.bass_equilibrium(x, z).sum()
    assert tab.data("series", "y")[-1] == pytest.approx(resting, rel=0.3)
    assert tab.data("orbits", "dw")[0] == pytest.approx(7, rel=0.01)
    tab.page.get_by_role("checkbox").check()
    tab.shows("key", "Neimark–Sacker")
    lines = tab.page.evaluate(
        "[named('curves').data.xs, named('curves').data.ys].map(c => c.map(x => [...x]))"
    )
    (loop,) = np.flatnonzero(tab.data("curves", "colour") == "black")
    radii = [examples.bass_radius(*at) for at in zip(lines[0][loop], lines[1][loop], strict=True)]
    np.testing.assert_allclose(radii, 1, atol=1e-8)


def zoom_and_slide(tab):
    tab.page.get_by_role("checkbox").uncheck()
    tab.page.mouse.move(*tab.place(3, 1))
    tab.page.mouse.wheel(0, -300)
    tab.until("!named('x range').value.startsWith('-1:')")
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.place(3.3, 1), steps=3)
    tab.page.mouse.up()
    tab.until("Math.abs(parseFloat(named('x range').value) - named('map').x_range.start) < 0.01")
    low, high = tab.settled(tab.text("x range").split(":")[0]).limits()[0]
    assert high - low < 6
    assert tab.data("image", "dw")[0] == pytest.approx((high - low) * 141 / 140, rel=2e-3)
    tab.page.locator("[title='Reset']").click()
    assert tab.settled("linspace(-1, 6, 141)").limits().tolist() == [[-1, 6], [0.5, 3]]
    tab.slider("beta")(1.01)
    tab.page.mouse.up()
    tab.settled("'beta': 3.0")


def save(tab, folder):
    saved = xr.load_dataset(tab.saved("netCDF", folder)).copy()
    assert saved.equilibrium.sel(ln_alpha=4, z=2, method="nearest").values == pytest.approx(
        examples.bass_equilibrium(4, 2) / 3
    )
    assert tab.saved("PDF", folder).read_bytes().startswith(b"%PDF")
    script, command = tab.saved("Python", folder), shlex.split(tab.text("commands"))[1:]
    for again in (lambda: runpy.run_path(str(script)), lambda: run(command)):
        (folder / "view.nc").unlink()
        again()
        xr.testing.assert_equal(xr.load_dataset(folder / "view.nc"), saved)


NAMES = ["<img src=x onerror=window.hacked=1>", r"$$\bad$$", "</script>@{x}'\""]


def hostile():
    """Ricker's map with rate r + s, which has no value where K is over 50."""
    r, K, s = NAMES

    def step(n, p):
        return n * jnp.exp((p[r] + p[s]) * (1 - n / p[K]))

    params, ranges = {r: 1.5, K: 1.0, s: 0.0}, {s: (-1, 1), K: (0, np.inf)}
    return jl.Model(step, params, [0.3], name=r + K + s, ranges=ranges, valid=lambda p: p[K] < 50)


def test_other_maps_and_axes_with_names_that_stay_text_and_bad_values(tmp_path):
    r, K, s = NAMES
    grid = {r: np.linspace(1, 3, 41), K: np.geomspace(1, 100, 21)}
    server = jl.explore(hostile(), grid, browser=True, show=False)
    with closing(server), visited(server.url, tmp_path) as tab:
        assert tab.page.title() == f"jaxleslie: {r}{K}{s}"
        assert hover(tab, 1.5, 10, "radius 0.5").startswith(f"{r} = 1.5, {K} = 10: stable")
        assert (
            tab.text("message") == "Cells to check: 164 invalid parameters, 17 marginal."
        )  # at r = 2
        for name, text, complaint in [
            (f"type {s}", "7", f"{s} = 7 is outside its valid range"),
            (f"type {s}", "0,5", "one number"),
            ("x range", "1:2", "low:high:count"),
            ("y range", "-1:2:30", "outside its valid range"),
        ]:
            tab.type(name, text)
            tab.shows("message", complaint)
        assert (tab.text(f"type {s}"), tab.text("x range")) == ("0", "1:3:41")
        tab.type(f"type {s}", "0.8")
        assert is_warm(tab.settled("0.8"), 1.5, 10, tmp_path)
        tab.press("period")
        hover(tab.settled("attractor_map"), 1.5, 10, "cycle of period 2")
        for kind, key in (("regime", "cycle"), ("exponent", "Lyapunov")):
            tab.press(kind)
            tab.shows("key", key)
        hover(tab, 1, 10, f"exponent −{-np.log(0.8):.4f}")
        tab.choose("y", s)
        assert tab.settled("linspace(-1, 1, 300)").limits().tolist() == [[1, 3], [-1, 1]]
        assert tab.text(f"type {K}") == "10"
        assert r.replace("<", "&lt;").replace(">", "&gt;") in tab.saved("SVG", tmp_path).read_text()
        assert tab.page.evaluate("window.hacked") is None
        assert tab.page.locator("img, mjx-container").count() == 0
