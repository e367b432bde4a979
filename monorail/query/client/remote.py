"""Query a server over HTTP. A truncated reply, or one not from Snaptron, is an error."""

import base64
import json
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import quote

import httpx

from monorail import __version__
from monorail.errors import InputError, MonorailError
from monorail.formats.locations import shown
from monorail.query.language import ENDPOINTS, Kind, QueryError, TooLarge

_TIMEOUT = httpx.Timeout(300, connect=15)  # A strict filter can delay the reply for long.
_PATHS = {kind: path for path, kind in ENDPOINTS.items()}
_HEADERS = (b"DataSource:Type", b"Group")
_REMEDY = "Give the URL that monorail serve prints, without a compilation's name"
_MAX_MESSAGE = 2_000


class Server:
    def __init__(self, location: str) -> None:
        try:
            url, self._root = httpx.URL(location), shown(location).rstrip("/")
        except (httpx.InvalidURL, ValueError):
            raise InputError(f"The server's URL is malformed. {_REMEDY}.") from None
        # The login is kept out of the URL, because httpx logs that.
        self._auth = (url.username, url.password) if url.userinfo else None
        self._certificates = httpx.create_ssl_context()
        with self._request("snaptron/registry") as reply:
            try:
                registry = json.loads(reply.read())
                self._registry = {name: dict(fields) for name, fields in registry.items()}
            except (ValueError, TypeError, AttributeError):
                raise self._not_snaptron() from None
        if not self._registry:
            raise InputError.at(self._root, "serves no compilation", "Make one with monorail index")

    def names(self) -> list[str]:
        return list(self._registry)

    def field_types(self, name: str) -> dict[str, str]:
        return self._registry[name]

    def send(self, name: str, kind: Kind, texts: Sequence[str]) -> Generator[bytes, None, None]:
        form = {"groups": base64.b64encode("|||".join(texts).encode()).decode()}
        with self._request(f"{quote(name, safe='')}/{_PATHS[kind]}", form) as reply:
            chunks = self._whole_lines(reply.iter_bytes())
            if not (first := next(chunks, b"")):
                raise self._cut_short()
            header, _, rows = first.partition(b"\n")
            if not header.startswith(_HEADERS):
                raise self._not_snaptron()
            yield header + b"\n"
            yield rows
            yield from chunks

    def _whole_lines(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        begun: list[bytes] = []
        for chunk in chunks:
            lines, ending, rest = chunk.rpartition(b"\n")
            if ending:
                yield b"".join([*begun, lines, ending])
                begun = []
            begun.append(rest)
        if any(begun):
            raise self._cut_short()

    @contextmanager
    def _request(self, path: str, form: dict[str, str] | None = None) -> Iterator[httpx.Response]:
        try:
            with httpx.stream(
                "POST" if form else "GET",
                f"{self._root}/{path}",
                data=form,
                headers={"User-Agent": f"monorail/{__version__}"},
                auth=self._auth,
                timeout=_TIMEOUT,
                verify=self._certificates,
            ) as reply:
                if not reply.is_success:
                    raise self._refusal(reply, is_query=bool(form))
                yield reply
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise InputError.at(self._root, "is not a URL", _REMEDY) from None
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise MonorailError(f"{self._root}: no connection ({error}). Is it running?") from None
        except httpx.HTTPError:
            raise self._cut_short() from None

    def _refusal(self, reply: httpx.Response, *, is_query: bool) -> MonorailError:
        status = reply.status_code
        if is_query and status in (400, 413):
            text = next(reply.iter_text(_MAX_MESSAGE), "").strip() or f"HTTP {status}"
            message = "".join(letter if letter.isprintable() else " " for letter in text)
            return TooLarge(message) if status == 413 else QueryError(message)
        if reply.is_server_error or status == 429:
            return MonorailError(f"{self._root}: the server failed (HTTP {status}). Try again.")
        remedy = _REMEDY
        if status in (401, 403):
            remedy = "Check that you have access"
        elif reply.is_redirect:
            remedy = "It has moved, perhaps to https://. Give the new URL"
        return InputError.at(self._root, f"answers with HTTP {status}", remedy)

    def _not_snaptron(self) -> InputError:
        return InputError.at(self._root, "is not a Snaptron server", _REMEDY)

    def _cut_short(self) -> MonorailError:
        return MonorailError(f"{self._root}: the reply was cut short. Try again.")
