"""The dashboard's routes."""

import os
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

import fastapi
import jinja2
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles

from monorail.grid.dashboard import failures
from monorail.grid.dashboard.access import Access, censored
from monorail.grid.dashboard.history import MOST_ATTEMPTS
from monorail.grid.dashboard.metrics import exposition
from monorail.grid.dashboard.overview import HOUR
from monorail.grid.dashboard.reader import Outage, Reader
from monorail.grid.database import Database
from monorail.system.serving import admits_host

Window = Literal["1h", "6h", "24h", "7d", "30d"]
TaskId = Annotated[int, fastapi.Path(ge=0, lt=2**63)]

_HOURS = {"1h": 1, "6h": 6, "24h": 24, "7d": 7 * 24, "30d": 30 * 24}
_HERE = Path(__file__).parent
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}


def make_app(database: Database, access: Access, refresh_seconds: float = 5) -> FastAPI:
    app = FastAPI(openapi_url=None)
    reader = Reader(database, refresh_seconds * 0.8)
    templates = _templates(secrets=[access.token, *_passwords(database)])

    def page(name: str, status: int = 200, **values: Any) -> Response:
        html = templates.get_template(name).render(refresh_seconds=refresh_seconds, **values)
        return HTMLResponse(html, status)

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        if not admits_host(access.host, request.headers.get("host", "")):
            return PlainTextResponse("Open this page as localhost.", 400)
        if not access.admits(request.headers.get("authorization", "")):
            challenge = {"WWW-Authenticate": 'Basic realm="monorail", charset="UTF-8"'}
            return PlainTextResponse("Give the token as password, with any name.", 401, challenge)
        response = await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.exception_handler(Outage)
    def outage(*_: Any) -> Response:
        notice = "The database does not answer. Trying again."
        return page("base.html", 503, notice=notice, outage=True)

    @app.exception_handler(failures.NotFound)
    def not_found(_: Request, error: Exception) -> Response:
        return page("base.html", 404, notice=str(error))

    @app.exception_handler(RequestValidationError)
    def not_understood(*_: Any) -> Response:
        return page("base.html", 404, notice="There is no such page.")

    @app.get("/")
    def front(project: str = "", window: Window = "24h") -> Response:
        view = reader.overview(project or None, _HOURS[window] * HOUR)
        return page("overview.html", view=view, project=project, window=window, windows=_HOURS)

    @app.get("/failures/{example}")
    def failed_runs(example: TaskId, project: str = "", after: int = 0) -> Response:
        found = reader.read(lambda c: failures.failed_like(c, example, project or None, after))
        return page("failures.html", project=project, **found)

    @app.get("/tasks/{task_id}")
    def task(task_id: TaskId) -> Response:
        return page("task.html", **reader.read(lambda c: failures.attempts_of(c, task_id)))

    @app.get("/metrics")
    def metrics() -> Response:
        try:
            view = reader.overview(None, HOUR)
        except Outage:
            view = None
        return Response(exposition(view), media_type="text/plain; version=0.0.4")

    @app.get("/plotly.min.js")
    def plotly() -> Response:
        path = files("plotly") / "package_data" / "plotly.min.js"
        return FileResponse(str(path), headers={"Cache-Control": "private, max-age=86400"})

    app.mount("/static", StaticFiles(directory=_HERE / "static"))
    return app


def _passwords(database: Database) -> list[str]:
    url = database.engine.url
    in_query = url.normalized_query.get("password", ())
    return [url.password or "", os.environ.get("PGPASSWORD", ""), *in_query]


def _templates(secrets: list[str]) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.policies["json.dumps_kwargs"] = {}  # Stages keep their order.
    templates.globals["most_attempts"] = MOST_ATTEMPTS
    templates.filters |= {
        "censored": partial(censored, secrets=secrets),
        "number": _number,
        "duration": _duration,
        "clock": lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC",
    }
    return templates


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.3g}"


def _duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{hours // 24:,} d {hours % 24} h"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
