"""The routes. The server keeps nothing for a viewer, so a slow or frozen one costs only its socket."""

import gzip
import hashlib
import importlib.util
import json
import mimetypes
import time
import uuid
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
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
_GZIP = {"Content-Encoding": "gzip"}
#: A file is sent in parts of this size, and a viewer that has stopped reading is given no more.
_CHUNK_BYTES = 2**14


def _static_files() -> dict[str, Path]:
    plotly = importlib.util.find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    files = {f"/{path.name}": path for path in (Path(__file__).parent / "static").iterdir()}
    return files | {
        "/": files["/index.html"],
        "/plotly.min.js": Path(plotly.origin).parent / "package_data/plotly.min.js",
    }


def _takes_gzip(request: Request) -> bool:
    return "gzip" in request.headers.get("accept-encoding", "")


async def _chunks(content: bytes) -> AsyncIterator[bytes]:
    for start in range(0, len(content), _CHUNK_BYTES):
        yield content[start : start + _CHUNK_BYTES]


def _json(request: Request, content: Any, status: int = 200) -> Response:
    body, headers = json.dumps(content, separators=(",", ":")).encode(), _HEADERS | {"Cache-Control": "no-store"}
    if _takes_gzip(request):
        body, headers = gzip.compress(body, compresslevel=3), headers | _GZIP
    return Response(body, status, headers, "application/json")


def _static_route(route: str, path: Path) -> Route:
    content = path.read_bytes()
    packed = gzip.compress(content, mtime=0)
    headers = {"ETag": f'"{hashlib.sha256(packed).hexdigest()[:16]}"', "Cache-Control": "no-cache"}

    async def serve(request: Request) -> Response:
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(status_code=304, headers=headers)
        body, encoding = (packed, _GZIP) if _takes_gzip(request) else (content, {})
        all_headers = _HEADERS | headers | encoding | {"Content-Length": str(len(body))}
        return StreamingResponse(_chunks(body), headers=all_headers, media_type=mimetypes.guess_type(path)[0])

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
