"""The server's routes."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from urllib.parse import quote

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from monorail import __version__
from monorail.errors import InputError, MonorailError
from monorail.query.connections import Connections
from monorail.query.freshness import warn_if_outdated
from monorail.query.language import ENDPOINTS, Kind, QueryError, TooLarge, shown
from monorail.query.page.routes import page_router
from monorail.query.schema import index_paths
from monorail.query.server import description
from monorail.query.server.exchange import Exchange, registry_text
from monorail.query.server.files import files_router
from monorail.query.server.guard import MAX_URL_BYTES, Guard, logged, read_body, refusal
from monorail.query.server.streaming import THREADS, StreamedReply, Workers
from monorail.query.store import open_compilation
from monorail.store.output_tree import OutputTree
from monorail.system.serving import make_server

MAX_CONNECTIONS = 400


def find_compilations(outs: Sequence[Path]) -> dict[str, Path]:
    """Find the compilations by name. Each is opened once, to report damage before any query."""
    found: dict[str, Path] = {}
    for out in outs:
        if not out.is_dir():
            raise InputError.at(out, "is not a folder", "Give the output folder of monorail run")
        if not (paths := index_paths(out)):
            raise InputError.at(out, "has no index", f"First run: monorail index {out} --name NAME")
        for name, path in paths.items():
            if not found.setdefault(name, path).samefile(path):
                problem = f"has the same name as {found[name]}"
                raise InputError.at(path, problem, "Rename one of the files, or serve them apart")
            with open_compilation(path):
                warn_if_outdated(path)
    return found


def create_app(
    compilations: Mapping[str, Path],
    tree: Path | None,
    *,
    host: str = "127.0.0.1",
    origins: Sequence[str] = (),
) -> FastAPI:
    """Build the server's app.

    `tree` is the output folder whose files are served. Pages from `origins` may read replies.
    """
    app = FastAPIOffline(
        title="Monorail's Snaptron",
        version=__version__,
        description=description.INTRODUCTION,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
    )
    _add_protocol(app, compilations)
    if tree:
        app.include_router(files_router(OutputTree(tree)))
    app.include_router(page_router(compilations))
    for kind in (MonorailError, OSError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _refuse)
    if origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=[origin.rstrip("/") for origin in origins],
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["Range"],
            expose_headers=["Accept-Ranges", "Content-Range"],
        )
    app.add_middleware(Guard, host=host)
    return app


def create_server(app: FastAPI) -> uvicorn.Server:
    return make_server(
        app,
        http="h11",  # httptools refuses URLs over 64 KB, and does not limit headers.
        h11_max_incomplete_event_size=2 * MAX_URL_BYTES,
        limit_concurrency=MAX_CONNECTIONS,
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )


def _add_protocol(app: FastAPI, compilations: Mapping[str, Path]) -> None:
    workers, connections = Workers(), Connections(kept=THREADS)

    def endpoint(kind: Kind) -> Callable[[Request], Awaitable[Response]]:
        async def respond(request: Request) -> Response:
            name, query = request.path_params["name"], request.scope["query_string"]
            if name not in compilations:
                known = ", ".join(compilations)
                return refusal(404, f"There is no compilation {shown(name)}. Choose from {known}.")
            if "id" in request.path_params:
                query += f"&ids={quote(request.path_params['id'])}".encode()
            body = await read_body(request) if request.method == "POST" else b""
            exchange = Exchange(compilations[name], kind, query, request.headers, body, connections)
            return StreamedReply(workers, exchange.produce, is_heavy=kind == "bases")

        return respond

    for word, kind in ENDPOINTS.items():
        add = partial(app.add_api_route, endpoint=endpoint(kind), tags=[kind])
        route, query = f"/{{name}}/{word}", description.describe_query(kind, compilations)
        batch, lookup = (
            description.describe_batch(compilations),
            description.describe_lookup(compilations),
        )
        add(route, summary=f"Query {kind}", openapi_extra=query)
        add(route, summary="A batch of queries", openapi_extra=batch, methods=["POST"])
        if kind not in ("bases", "annotations"):
            add(route + "/{id}", summary="One row, by its id", openapi_extra=lookup)

    @app.get("/snaptron/registry", tags=["registry"])
    def registry() -> Response:
        """Each compilation's metadata fields, with their types: i, f (numbers) or t (text)."""
        return Response(registry_text(compilations), media_type="application/json")


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, QueryError | ClientDisconnect):
        return refusal(413 if isinstance(error, TooLarge) else 400, str(error))
    if not isinstance(error, HTTPException):
        return refusal(500, logged(error))
    is_lost = error.detail == "Not Found"
    message = "There is no such URL. /docs lists them." if is_lost else error.detail
    response = refusal(error.status_code, message)
    response.headers.update(error.headers or {})
    return response
