"""Serves the page of one run, from a thread of its own, to this machine alone."""

import asyncio
import html
import secrets
import socket
import threading
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from pynn_net.errors import PynnNetError, shown
from pynn_net.viewer.page import Page
from pynn_net.viewer.watching import WatchedRun

_LOOPBACK = "127.0.0.1"
_HEIGHT_IN_A_NOTEBOOK = 800  # pixels


class Viewer:
    """A running view of one run, as :func:`pynn_net.view` returns it.

    Attributes:
        url: Where a browser on this machine finds it. Its path is random, so that other users of
            the machine, and pages from elsewhere, cannot guess it.
    """

    def __init__(self, folder: Path, port: int = 0) -> None:
        if not (isinstance(port, int) and 0 <= port < 2**16):
            raise PynnNetError(f"port: give a whole number up to 65535, not {shown(port)}.")
        watched = WatchedRun(folder)
        try:
            sockets = bind_sockets(port, _LOOPBACK)
        except OSError as error:
            raise PynnNetError(
                f"port: {port} cannot be used: {error.strerror}. Leave it out, to get a free one."
            ) from None
        port, secret = sockets[0].getsockname()[1], f"/{secrets.token_hex(12)}"
        self.url = f"http://{_LOOPBACK}:{port}{secret}/"
        site = BokehTornado(
            Application(FunctionHandler(partial(Page, watched))),
            prefix=secret,
            extra_websocket_origins=[f"{_LOOPBACK}:{port}", f"localhost:{port}"],
            use_index=False,
        )
        self._closed = Future[None]()
        serving = self._serve(site, sockets)
        self._thread = threading.Thread(target=asyncio.run, args=[serving], daemon=True)
        self._thread.start()

    def __repr__(self) -> str:
        return f"<Viewer at {self.url}>"

    def _repr_html_(self) -> str:
        """The page itself, for a notebook."""
        size = f'width="100%" height="{_HEIGHT_IN_A_NOTEBOOK}"'
        return f'<iframe src="{html.escape(self.url)}" {size} style="border: 0"></iframe>'

    def wait(self) -> None:
        """Serve until :meth:`close` is called, or Ctrl-C is pressed."""
        self._thread.join()

    def close(self) -> None:
        """Stop serving, and free the port."""
        if not self._closed.done():
            self._closed.set_result(None)
        self._thread.join()

    async def _serve(self, site: BokehTornado, sockets: list[socket.socket]) -> None:
        http = HTTPServer(site)
        http.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), site, http)
        server.start()
        await asyncio.wrap_future(self._closed)
        server.stop()
