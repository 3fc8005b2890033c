"""The routes. The server keeps nothing for a viewer, so a slow or frozen one costs only its socket."""

import gzip
import hashlib
import importlib.util
import json
import mimetypes
import time
import uuid
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from rxstream.config import Site
from rxstream.monitor.health import Reports
from rxstream.monitor.metrics import exposition
from rxstream.monitor.sky import RecentSky

# The browser itself then refuses any outside request. Plotly needs inline styles, and draws heat maps as data URLs.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Vary": "Accept-Encoding",
}


def _static_files() -> dict[str, Path]:
    plotly = importlib.util.find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    files = {f"/{path.name}": path for path in (Path(__file__).parent / "static").iterdir()}
    return files | {
        "/": files["/index.html"],
        "/plotly.min.js": Path(plotly.origin).parent / "package_data/plotly.min.js",
    }


def _respond(
    request: Request, packed: bytes, media_type: str | None, headers: dict[str, str], status: int = 200
) -> Response:
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, status, _HEADERS | headers | {"Content-Encoding": "gzip"}, media_type)
    return Response(gzip.decompress(packed), status, _HEADERS | headers, media_type)


def _json(request: Request, content: Any, status: int = 200) -> Response:
    packed = gzip.compress(json.dumps(content, separators=(",", ":")).encode(), compresslevel=3)
    return _respond(request, packed, "application/json", {"Cache-Control": "no-store"}, status)


def _static_route(route: str, path: Path) -> Route:
    packed = gzip.compress(path.read_bytes(), mtime=0)
    headers = {"ETag": f'"{hashlib.sha256(packed).hexdigest()[:16]}"', "Cache-Control": "no-cache"}

    async def serve(request: Request) -> Response:
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(status_code=304, headers=headers)
        return _respond(request, packed, mimetypes.guess_type(path)[0], headers)

    return Route(route, serve)


def make_app(site: Site, reports: Reports, sky: RecentSky, host_names: list[str]) -> Starlette:
    """``host_names`` are those that a request may be addressed to, so that no other web site can read this one."""
    run, layout = uuid.uuid4().hex[:12], sky.layout()

    async def state(request: Request) -> Response:
        since, now_s = request.query_params.get("since", ""), time.monotonic()
        is_known = request.query_params.get("run") == run and since.isdecimal() and len(since) < 20
        content = {"run": run, "health": reports.health(now_s).summary()} | sky.since(
            int(since) if is_known else 0, now_s
        )
        return _json(request, content if is_known else content | {"layout": layout})

    async def healthz(request: Request) -> Response:
        health = reports.health(time.monotonic())
        return _json(request, {"healthy": health.healthy, "alarms": health.alarms}, 200 if health.healthy else 503)

    async def metrics(_request: Request) -> Response:
        return Response(exposition(site, reports.health(time.monotonic()), time.time()), media_type=CONTENT_TYPE_LATEST)

    routes = [Route("/state", state), Route("/healthz", healthz), Route("/metrics", metrics)]
    routes += [_static_route(*item) for item in _static_files().items()]
    return Starlette(
        routes=routes, middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=host_names, www_redirect=False)]
    )
