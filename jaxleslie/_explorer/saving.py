"""The page's downloads. They go to the browser's machine, and never beside the model."""

from collections.abc import Callable
from functools import partial

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import Button, ColumnDataSource, CustomJS, PreText

FORMATS = {"netCDF": "nc", "PNG": "png", "PDF": "pdf", "SVG": "svg", "Python": "py"}
DOWNLOAD = """
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([file.data.content[0]]))
link.download = file.data.name[0]
link.click()
setTimeout(() => URL.revokeObjectURL(link.href), 60000)
"""


class Saving:
    """`save` gets the suffix of the file that is wanted, and answers through `send`."""

    def __init__(self, save: Callable[[str], None]) -> None:
        self._file = ColumnDataSource({"name": [], "content": [], "serial": []})
        self._file.js_on_change("data", CustomJS(args={"file": self._file}, code=DOWNLOAD))
        self._sent, buttons = 0, []
        for text, suffix in FORMATS.items():
            buttons.append(Button(label=f"Save {text}", name=f"save {suffix}"))
            buttons[-1].on_click(partial(save, suffix))
        look = {"white-space": "pre-wrap", "overflow-wrap": "anywhere", "font-size": "12px"}
        self._python, self._commands = (
            PreText(width=860, styles=look, stylesheets=["pre {white-space: pre-wrap}"], name=name)
            for name in ("python", "commands")
        )
        self.layout = column(row(*buttons), self._commands, self._python, margin=(12, 0, 0, 0))
        # A model that no layout holds would not reach the browser.
        self.layout.js_on_change("tags", CustomJS(args={"file": self._file}, code=""))

    def show(self, python: str, commands: str) -> None:
        self._python.text, self._commands.text = python, commands

    def send(self, suffix: str, content: bytes) -> None:
        self._sent += 1
        columns = {"name": f"view.{suffix}", "content": np.frombuffer(content, np.uint8)}
        self._file.data = {name: [x] for name, x in (columns | {"serial": self._sent}).items()}
