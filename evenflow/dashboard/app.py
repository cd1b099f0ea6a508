"""The dashboard's routes. Whoever reaches the port may look; only the holder of the token may act."""

import json
import math
import secrets
import threading
import time
from dataclasses import dataclass, field

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from evenflow.dashboard.live_view import LiveView
from evenflow.dashboard.metrics import RunCollector
from evenflow.reports.page import Contents, page
from evenflow.reports.wording import fault_text
from flowmodel.errors import InputError
from flowmodel.progress import long_phases

HOSTS = ["127.0.0.1", "localhost"]
"""Any other name that leads here is someone else's, pointed at loopback."""
HEADERS = {"Cache-Control": "no-store", "X-Frame-Options": "DENY", "X-Content-Type-Options": "nosniff"}


@dataclass
class Site:
    """What the routes show: a run's name, and its view once the run exists."""

    name: str
    live_view: LiveView | None = None
    report: str = ""
    """Where the run's report will be, if it is to have one."""
    ended: bool = False
    asked: float = -math.inf
    """When a page last asked for the state."""
    told: threading.Event = field(default_factory=threading.Event)
    """It is set once a page has been told that the run has ended."""
    run: str = field(default_factory=lambda: secrets.token_hex(4))
    """It tells a page when another run has taken the port."""


def app_for(site: Site, token: str) -> Starlette:
    def index(_: Request) -> Response:
        return HTMLResponse(page(None), headers=HEADERS)

    def state(request: Request) -> Response:
        seen, source, target = (_integer(request, name) for name in ("seen", "source", "target"))
        contents: Contents = {"title": site.name, "state": "starting", "subtitle": "", "serial": -1}
        contents |= {"timelines": [], "tables": [], "actors": [], "phases": list(map(str, long_phases()))}
        contents |= {"run": site.run, "report": site.report}
        site.asked = time.monotonic()
        if site.ended:
            contents["state"] = "ended"
            site.told.set()
        elif site.live_view is not None:
            contents |= site.live_view.contents(seen, None if source < 0 else (source, target))
        return JSONResponse(contents, headers=HEADERS)

    def metrics(_: Request) -> Response:
        registry = CollectorRegistry(auto_describe=False)
        if site.live_view is not None:
            registry.register(RunCollector(site.live_view))
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST, headers=HEADERS)

    async def fault(request: Request) -> Response:
        own = f"http://{request.headers['host']}"
        if request.headers.get("origin", own) != own:
            return _reply("Controls work only from the dashboard's own page.", 403)
        if not secrets.compare_digest(
            request.headers.get("authorization", "").encode(), f"Bearer {token}".encode()
        ):
            return _reply("The token is missing or wrong; open the address that the run printed.", 403)
        try:
            fields = json.loads(await request.body())
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            return _reply('Send a JSON object, such as {"kind": "kill"}.', 400)
        if (live_view := site.live_view) is None:
            return _reply("The run has not begun; try again in a moment.", 503)
        try:
            record = await run_in_threadpool(live_view.session.answer, {"command": "fault", "fault": fields})
        except InputError as error:
            return _reply(str(error), 400)
        if record.get("capacity") == 0 and fields.get("capacity") is None:
            return _reply(f"{record['link']} is down, as it was when the run began; give it a capacity.", 200)
        return _reply(f"Done: {fault_text(record)}", 200)

    routes = [
        Route("/", index),
        Route("/state", state),
        Route("/metrics", metrics),
        Route("/fault", fault, methods=["POST"]),
    ]
    return Starlette(routes=routes, middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=HOSTS)])


def _integer(request: Request, name: str) -> int:
    text = request.query_params.get(name, "")
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else -1


def _reply(message: str, status: int) -> Response:
    return JSONResponse({"message": message}, status, HEADERS)
