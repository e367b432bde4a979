"""Checks that every request passes through. They use plain ASGI, which is fastest."""

import asyncio
import logging
import re
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from monorail.query.language import TooLarge
from monorail.system.serving import admits_host

log = logging.getLogger(__name__)

MAX_URL_BYTES = 1_000_000  # snapcount puts all its rail ids in the URL.
MAX_BODY_BYTES = 4_000_000


def refusal(status: int, message: str) -> Response:
    return PlainTextResponse(f"{message}\n", status)


def logged(error: Exception) -> str:
    """Log an error, and return a message for the client that does not reveal the server's paths."""
    log.warning("%s", error)
    return "The server could not read its data. Its log says why."


class Guard:
    def __init__(self, app: ASGIApp, host: str) -> None:
        self._app, self._host = app, host

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_unsniffed(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"x-content-type-options", b"nosniff")]
            await send(message)

        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        app = self._app
        if not admits_host(self._host, Headers(scope=scope).get("host", "")):
            app = refusal(400, "Address this server as localhost, or start it with --host.")
        elif len(scope["path"]) + len(scope["query_string"]) > MAX_URL_BYTES:
            app = refusal(414, f"A URL may have {MAX_URL_BYTES:,} bytes. Use POST.")
        # snapcount doubles the slash after the host.
        scope["path"] = re.sub("//+", "/", scope["path"])
        with suppress(asyncio.CancelledError):  # A reply that is cancelled needs no traceback.
            await app(scope, receive, send_unsniffed)


async def read_body(request: Request) -> bytes:
    too_large = TooLarge(f"A request's body may have {MAX_BODY_BYTES:,} bytes. Split it.")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise too_large
    return bytes(body)
