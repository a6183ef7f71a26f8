"""Takes the README's picture of the explorer. It needs Chromium and the `test` extra."""

import sys
from contextlib import closing
from pathlib import Path

import numpy as np

import jaxleslie as jl

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.explorer.browser import Tab, chromium

beetles = jl.models.lpa(c_el=0.009264, c_ea=0.01097, c_pa=0.01779, mu_l=0.5129)
grid = {"b": np.linspace(0, 50, 400), "mu_a": np.linspace(0.02, 1, 400)}
with closing(jl.explore(beetles, grid, browser=True, show=False)) as server, chromium() as browser:
    tab = Tab(browser, server.url).settled("stability_map")
    tab.page.get_by_role("checkbox").check()
    tab.page.mouse.click(*tab.place(22, 0.85))
    tab.shows("heading", "0.85")
    tab.shows("key", "Neimark")
    tab.settled().page.mouse.move(*tab.place(22, 0.85))
    tab.shows("reading", "status")
    tab.page.evaluate("document.activeElement.blur()")
    clip = {"x": 0, "y": 0, "width": 1500, "height": 645}
    tab.page.screenshot(path=Path(__file__).with_name("explorer.png"), clip=clip)
