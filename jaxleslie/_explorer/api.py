"""`explore`: opens a map in the browser, in a notebook or in a window."""

import socket
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

import matplotlib as mpl
from matplotlib.backends import BackendFilter, backend_registry

from .._engine.execution import Options
from .._equilibria.search import Branch
from .._model.model import Model
from .export import Source
from .subject import Settings, Subject
from .worker import FIRST_CELLS

FRAME_HEIGHT = 1220  # pixels, in a notebook


def explore(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    sliders: Mapping[str, tuple[float, float]] | None = None,
    steps: int = Settings.steps,
    transient: int = Settings.transient,
    branch: Branch = Settings.branch,
    browser: bool | None = None,
    port: int | None = None,
    show: bool = True,
    **options: Unpack[Options],
) -> Any:
    """Open a live map of two parameters, to zoom, click and slide.

    Parameters
    ----------
    grid
        The two axes, and any fixed values. With no axes, the first two parameters are taken.
    sliders
        The ranges of the other parameters; by default their valid ranges, or else a tenth to
        three times their values.
    steps, transient
        Of `attractor_map`, for the maps of period, regime and exponent.
    browser
        Serve a page on this machine's loopback address. A notebook shows it in the cell; a script
        prints its address, and serves until Ctrl-C. By default there is a window if matplotlib can
        open one, and otherwise a page.
    port
        Of the page; by default a free one.
    show
        If false, return at once with the window built, or with ``browser=True`` the page served.

    Returns
    -------
    For a page, an object with its ``url`` and ``close()``. For a window, one with its ``figure``,
    the map on show as ``result``, and the ``point`` last clicked.
    """
    subject = Subject(model, grid, sliders, Settings(steps, transient, branch), options)
    return opened(subject, None, browser, port, show)


def opened(
    subject: Subject, source: Source | None, browser: bool | None, port: int | None, show: bool
) -> Any:
    if browser is None:
        browser = port is not None or (show and not _has_a_display())
    if browser:
        return _in_the_browser(subject, source or Source.of(subject.original), port, show)
    if port is not None:
        raise ValueError("A window has no port. Leave it out, or use the browser.")
    if show and not _has_a_display():
        raise OSError(
            "There is no display, or no toolkit for a window. Use the browser, or install Tk "
            "(python3-tk) or PyQt6. Or save a figure: jaxleslie stability ... --plot map.png"
        )
    from .window import Explorer

    return Explorer(subject, show)


def _has_a_display() -> bool:
    backend = mpl.get_backend().lower()
    headless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    return backend not in headless and "inline" not in backend


def _in_the_browser(subject: Subject, source: Source, port: int | None, show: bool) -> Any:
    from .page import Page
    from .server import ExplorerServer

    subject.map(subject.home.thinned(FIRST_CELLS))  # compiles, and any error is raised here
    server = ExplorerServer(partial(Page, subject, source), port)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if show and hasattr(shell, "kernel"):
        from IPython.display import IFrame, display

        display(IFrame(server.url, "100%", FRAME_HEIGHT))
    elif show:
        tunnel = f"ssh -N -L {server.port}:127.0.0.1:{server.port} {socket.gethostname()}"
        print(f"The explorer is at {server.url}\nFrom another machine, first run: {tunnel}")
        print("Press Ctrl-C to stop.", flush=True)
        server.wait()
    return server
