"""Who may see the page. Every request here goes to a server that the test itself started."""

import asyncio
import http.client
import json
import os
import re
import socket
from contextlib import closing

import numpy as np
import psutil
import pytest
from jupyter_client.manager import start_new_kernel
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

import jaxleslie as jl

GRID = {"r": np.linspace(1, 3, 8), "K": np.linspace(1, 2, 8)}


def serve(**options):
    return closing(jl.explore(jl.models.ricker(), GRID, browser=True, show=False, **options))


@pytest.fixture(scope="module")
def server():
    with serve() as running:
        yield running


def get(server, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        connection.request("GET", path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode(), answer.headers


def token(server):
    return server.url.split("/")[3]


def test_it_listens_on_loopback_alone_with_a_token_of_its_own(server):
    listening = [c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert [address.ip for address in listening if address.port == server.port] == ["127.0.0.1"]
    with serve() as other:
        assert len(token(other)) == len(token(server)) >= 32
        assert get(server, f"/{token(other)}/")[0] == 403
    with socket.create_server(("127.0.0.1", other.port)):  # closing has freed it
        pass
    with pytest.raises(OSError, match=f"Cannot listen on port {server.port}.*Choose another"):
        serve(port=server.port)


def test_the_page_needs_the_token_and_its_own_origin_on_any_port(server):
    own = f"/{token(server)}/"
    status, _, headers = get(server, own, Host="localhost:9", Origin="http://localhost:9")
    assert (status, headers["Referrer-Policy"], headers["Set-Cookie"]) == (200, "no-referrer", None)
    refused = [
        get(server, path) for path in ("/", own[:-2] + "/", "/ws", "/static/js/bokeh.min.js")
    ]
    refused += [get(server, own, Host="example.invalid")]
    refused += [
        get(server, own, Origin=x) for x in ("http://127.0.0.1:9", "null", "http://a.invalid")
    ]
    assert {(status, token(server) in text) for status, text, _ in refused} == {(403, False)}


def test_the_socket_needs_them_too(server):
    session = re.search(r'"token":"([^"]+)"', get(server, f"/{token(server)}/")[1])[1]

    async def first_message(path, origin):
        request = HTTPRequest(f"ws://127.0.0.1:{server.port}{path}", headers={"Origin": origin})
        try:
            connection = await websocket_connect(request, subprotocols=["bokeh", session])
        except HTTPClientError as error:
            return error.code
        with closing(connection):
            return json.loads(await connection.read_message())["msgtype"]

    path, origin = f"/{token(server)}/ws", f"http://127.0.0.1:{server.port}"
    cases = [(path, origin), ("/ws", origin), (path, "http://127.0.0.1:9")]
    assert [asyncio.run(first_message(*case)) for case in cases] == ["ACK", 403, 403]


def test_a_notebook_shows_a_figure_once_and_the_explorer_in_a_frame(tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    kernel, client = start_new_kernel(cwd=tmp_path, env=environment)

    def shown(cell, kind):
        messages = []
        reply = client.execute_interactive(cell, timeout=120, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [data[kind] for m in messages if kind in (data := m["content"].get("data", {}))]

    try:
        start = "import jaxleslie as jl; m = jl.models.ricker(); r = jl.time_series(m)\n"
        cells = [
            start + "jl.plot(r)",
            "figure = jl.plot(r)",
            "figure",
            "jl.plot(r).savefig('a.png')",
        ]
        assert [len(shown(cell, "image/png")) for cell in cells] == [1, 1, 1, 1]
        (frame,) = shown("jl.explore(m)", "text/html")
        port, path = re.search(r'<iframe.*src="http://127.0.0.1:(\d+)(\S+)"', frame, re.S).groups()
        assert "jaxleslie: ricker" in get(type("Served", (), {"port": int(port)}), path)[1]
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
