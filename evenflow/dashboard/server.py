"""Serving the dashboard on loopback, from a thread, for as long as its run lasts."""

import secrets
import socket
import threading
import time
from pathlib import Path

import uvicorn

from coordinator.running.session import Session
from evenflow.dashboard.app import Site, app_for
from evenflow.dashboard.live_view import LiveView
from flowmodel.errors import InputError, cause, printable
from flowmodel.quantities import whole
from flowmodel.results.folder import REPORT

LINGER_SECONDS = 1.5
"""If a page has asked within this time, the server waits as long again to tell it that the run has ended."""


class Dashboard:
    def __init__(self, port: int, name: str) -> None:
        """Serve at once, on any port for 0. So a port in use is refused before the run starts."""
        try:
            self._socket = socket.create_server(("127.0.0.1", whole(port, "--dashboard", 0, 65535)))
        except OSError as error:
            reason = cause(error).partition(" (")[0]
            raise InputError(f"--dashboard {port}: {reason}; choose another port, or 0 for any") from None
        self._token = secrets.token_urlsafe(18)
        self.url = f"http://127.0.0.1:{self._socket.getsockname()[1]}/#token={self._token}"
        """A browser keeps the part after # to itself, so the token is in no log of requests."""
        self._site = Site(name)
        config = uvicorn.Config(
            app_for(self._site, self._token),
            log_config=None,
            log_level="error",
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="evenflow-dashboard", daemon=True
        )
        self._thread.start()

    def show(self, session: Session, out: Path | None = None) -> None:
        """`out` is the folder that the result will go to."""
        self._site.report = "" if out is None else printable(str(out.absolute() / REPORT))
        self._site.live_view = LiveView(session, self._site.name)

    def close(self) -> None:
        self._site.ended = True
        if time.monotonic() - self._site.asked < LINGER_SECONDS:
            self._site.told.wait(LINGER_SECONDS)
        self._server.should_exit = True
        self._thread.join()
        self._socket.close()
