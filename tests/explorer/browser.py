"""Drives the explorer's page in headless Chromium, with the mouse and keys, as a user would."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HELPERS = """
window.named = name => [...Bokeh.documents[0].all_models].filter(m => m.name == name).at(-1)
window.viewOf = name => [...Bokeh.index.all_views()].find(view => view.model.name == name)
window.isLoaded = () => window.Bokeh?.documents[0]?.is_idle
"""
MAIN = "from jaxleslie._cli.main import main; main()"
PATIENCE = 60_000  # milliseconds, since a kernel may have to compile on a busy machine


@contextmanager
def chromium():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def explorer_command(arguments):
    """Gives the address that it prints, and ends it as Ctrl-C does."""
    # A job that a shell runs in the background has Ctrl-C switched off.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command = [sys.executable, "-c", code + MAIN, "explore", *arguments.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http\S+", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 130
        finally:
            server.kill()


class Tab:
    def __init__(self, browser, url):
        self.page = browser.new_page(viewport={"width": 1520, "height": 900})
        self.page.set_default_timeout(PATIENCE)
        self.errors, self.requests = [], []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.add_init_script(HELPERS)
        self.page.goto(url)
        self.until("isLoaded()")

    def until(self, condition, argument=None):
        self.page.wait_for_function(condition, arg=argument, polling=20)

    def element(self, name):
        return self.page.evaluate_handle("name => viewOf(name).el", name).as_element()

    def text(self, name):
        return self.page.evaluate("name => named(name).text ?? named(name).value", name)

    def shows(self, name, part):
        self.until("([name, part]) => named(name).text.includes(part)", [name, part])
        return self.text(name)

    def settled(self, script=""):
        """Once the page is at rest with this in its Python."""
        self.shows("python", script)
        self.shows("progress", "Up to date")
        return self

    def data(self, name, column):
        return np.array(
            self.page.evaluate("([n, c]) => Array.from(named(n).data[c])", [name, column])
        )

    def place(self, x, y):
        """Of a point of the map, on the screen."""
        return self.page.evaluate(
            """([x, y]) => {
                const {frame, el} = viewOf("map"), corner = el.getBoundingClientRect()
                return [corner.x + frame.x_scale.compute(x), corner.y + frame.y_scale.compute(y)]
            }""",
            [x, y],
        )

    def limits(self):
        ends = "[named('map').x_range, named('map').y_range].map(r => [r.start, r.end])"
        return np.array(self.page.evaluate(ends))

    def type(self, name, text):
        box = self.page.evaluate_handle("name => viewOf(name).input_el", name).as_element()
        box.fill(text)
        box.press("Enter")

    def choose(self, name, option):
        box = self.page.evaluate_handle("name => viewOf(name).input_el", name).as_element()
        box.select_option(label=option)

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def slider(self, name):
        """Takes hold of its handle, and gives a function that drags it to a share of the track."""
        find = "([name, part]) => viewOf(`slide ${name}`).shadow_el.querySelector(part)"
        handle, track = (
            self.page.evaluate_handle(find, [name, part]).as_element()
            for part in (".noUi-handle", ".noUi-base")
        )
        handle.hover()
        self.page.mouse.down()
        box = track.bounding_box()
        return lambda share: self.page.mouse.move(box["x"] + share * box["width"], box["y"] + 4)

    def saved(self, label, folder):
        with self.page.expect_download() as download:
            self.press(f"Save {label}")
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path
