"""Serves the page on this machine's loopback address, to whoever holds the token."""

import asyncio
import logging
import secrets
import socket
import threading
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform

from .._common.checks import check_count
from .page import Page

ADDRESS = "127.0.0.1"
HOSTS = (ADDRESS, "localhost")  # on any port, which a tunnel may have changed
HEADERS = {
    # Bokeh writes scripts and styles into the page. Nothing may come from another host.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:",
    "Referrer-Policy": "no-referrer",
}

# A tab that is closed while a picture is on its way is no fault.
logging.getLogger("bokeh.server.views.ws").addFilter(
    lambda record: "connection was closed" not in record.getMessage()
)


class _WithHeaders(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:
        headers.update(HEADERS)
        return status_code, headers, chunk


class _Guarded(BokehTornado):
    """Every path begins with the token, the socket's too.

    A cookie would not do, since a browser sends it to every port of a host, other users' included.
    """

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        token, own = request.path.encode()[: len(self.prefix)], f"http://{request.host}"
        if (
            secrets.compare_digest(token, self.prefix.encode())
            and request.host_name in HOSTS
            and request.headers.get("Origin", own) == own
        ):
            return super().find_handler(request, **kwargs)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})

    def resources(self, absolute_url: Any = None) -> Resources:
        """From this server, whatever the environment says."""
        versioned: Any = StaticHandler.append_version
        parts: Any = ["bokeh", "bokeh-widgets"]
        return Resources(
            "server", root_url=f"{self.prefix}/", path_versioner=versioned, components=parts
        )

    def log_request(self, handler: Any) -> None:
        """A log would hold the token."""


class ExplorerServer:
    """The running server. `url` is the page's address, with its token; `close` stops it."""

    def __init__(self, make_page: Callable[[Any], Page], port: int | None) -> None:
        port = 0 if port is None else check_count(port, "port", 1, 65535)
        try:
            sockets = bind_sockets(port, ADDRESS, socket.AF_INET)
        except OSError as error:
            raise OSError(
                f"Cannot listen on port {port}: {error.strerror}. Choose another, or leave it out."
            ) from None
        self._make_page, self._pages = make_page, WeakSet[Page]()
        self.port, token = sockets[0].getsockname()[1], secrets.token_urlsafe(24)
        self.url = f"http://{ADDRESS}:{self.port}/{token}/"
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=(sockets, token), daemon=True)
        self._thread.start()

    def _run(self, sockets: list[socket.socket], token: str) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(sockets, token))

    async def _serve(self, sockets: list[socket.socket], token: str) -> None:
        pages = Application(FunctionHandler(lambda doc: self._pages.add(self._make_page(doc))))
        application = _Guarded(
            pages,
            prefix=token,
            extra_websocket_origins=HOSTS,
            sign_sessions=True,
            secret_key=secrets.token_bytes(32),
            include_headers=[],
            include_cookies=[],
            transforms=[_WithHeaders],
        )
        http = HTTPServer(application)
        http.add_sockets(sockets)
        (server := BaseServer(IOLoop.current(), application, http)).start()
        await self._stop.wait()
        for page in self._pages:
            page.close()
        server.stop(wait=False)
        await http.close_all_connections()

    def wait(self) -> None:
        """Serve until Ctrl-C."""
        try:
            while self._thread.is_alive():
                self._thread.join(0.5)
        finally:
            self.close()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()

    def __repr__(self) -> str:
        return f"<Explorer on port {self.port}>"
