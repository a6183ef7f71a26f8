"""The explorer in headless Chromium, which shares the cores: its first picture, and a slider."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from _timing import Times, compare, header, report, spread

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.explorer.browser import CHROMIUM, MAIN, Tab, chromium, explorer_command

DEMO = (
    "stability striped_bass ln_alpha=0.1:6:512 z=0.05:3:512 -o bass.nc --plot bass.png --boundary"
)
EXPLORE = "striped_bass ln_alpha=0.1:6:300 z=0.05:3:300 --browser"
IS_PAINTED = "named('image').data.image[0].length > 1 && named('image').tags[0] > 1"
# A hand that moves 60 times a second. A frame counts once the page has painted it.
DRAG = """async seconds => {
    const track = viewOf("slide beta").shadow_el.querySelector(".noUi-base").getBoundingClientRect()
    const image = named("image"), start = performance.now(), sizes = []
    const count = () => sizes.push(image.data.image[0].length)
    image.properties.tags.change.connect(count)
    while (performance.now() - start < 1000 * seconds) {
        const share = 0.5 + 0.4 * Math.sin((performance.now() - start) / 500)
        const place = {clientX: track.x + share * track.width, clientY: track.y, buttons: 1}
        document.documentElement.dispatchEvent(new MouseEvent("mousemove", place))
        await new Promise(resume => setTimeout(resume, 1000 / 60))
    }
    image.properties.tags.change.disconnect(count)
    const elapsed = (performance.now() - start) / 1000
    return [sizes.length / elapsed, sizes.filter(size => size == 300 * 300).length / elapsed]
}"""


def now():
    """The whole machine's CPU time, since a browser is many processes."""
    times = psutil.cpu_times()
    return np.array([times.user + times.system, time.perf_counter()])


header("The explorer")
if CHROMIUM is None:
    print("Chromium is not installed, so this was not measured.")
    sys.exit()
demos, firsts, rates = [], [], []
with chromium() as browser, tempfile.TemporaryDirectory() as folder:
    for _ in range(5):
        start = now()
        subprocess.run(
            [sys.executable, "-c", MAIN, *DEMO.split()], cwd=folder, check=True, capture_output=True
        )
        demos.append(now() - start)
        start = now()
        with explorer_command(EXPLORE) as url:
            (tab := Tab(browser, url)).until(IS_PAINTED)
            firsts.append(now() - start)
            tab.settled("stability_map").slider("beta")
            start = now()
            rates.append([*tab.page.evaluate(DRAG, 4), np.divide(*(now() - start))])
            tab.page.close()
first, demo = Times(*np.transpose(firsts)), Times(*np.transpose(demos))
compare("First picture, over the demo's command", first, demo, 2, by="clock", at_most=True)
frames, whole, cores = np.transpose(rates)
print(f"Frames a second: {spread(frames)}; at 300 × 300: {spread(whole)}; cores: {spread(cores)}")
report("Frames a second at 300 × 300", np.median(whole), 10)
