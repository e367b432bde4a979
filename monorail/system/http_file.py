"""Read a file on a web server through HTTP range requests."""

import io
import re
from typing import Any

import httpx

from monorail.errors import InputError
from monorail.system.retry import Backoff, TransientError, retry_fetch

_BACKOFF = Backoff(0.5, growth=4, attempts=4)
_TIMEOUT = 60.0


class HttpFile(io.RawIOBase):
    def __init__(self, url: str, name: str) -> None:
        self._client = httpx.Client(follow_redirects=True, timeout=_TIMEOUT)
        self._url, self._name = url, name
        self._position = 0
        self._identity: tuple[int, str | None] | None = None  # size and ETag

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._client.close()
        super().close()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence != io.SEEK_SET:
            offset += self._position if whence == io.SEEK_CUR else self._size()
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        if not len(buffer) or (self._identity and self._position >= self._size()):
            return 0
        data = self._fetch(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def _size(self) -> int:
        if self._identity is None:
            self._fetch(0, 1)
        assert self._identity is not None
        return self._identity[0]

    def _fetch(self, start: int, size: int) -> bytes:
        def attempt() -> bytes:
            try:
                return self._request(start, size)
            except (httpx.InvalidURL, httpx.TooManyRedirects) as error:
                raise self._refusal(type(error).__name__, "Check the URL") from None
            except httpx.HTTPError as error:
                raise TransientError(str(error) or type(error).__name__) from None

        return retry_fetch(attempt, self._name, _BACKOFF)

    def _request(self, start: int, size: int) -> bytes:
        headers = {"Range": f"bytes={start}-{start + size - 1}", "Accept-Encoding": "identity"}
        with self._client.stream("GET", self._url, headers=headers) as reply:
            if reply.status_code == 429 or reply.is_server_error:
                raise TransientError(f"HTTP {reply.status_code}")
            if not reply.is_success:
                raise self._refusal(f"HTTP {reply.status_code}", "Check the URL")
            sent = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", reply.headers.get("Content-Range", ""))
            if reply.status_code != 206 or not sent or int(sent[1]) != start:
                raise self._refusal("the server does not serve ranges", "Download the file first")
            identity = int(sent[3]), reply.headers.get("ETag")
            if self._identity not in (None, identity):
                raise self._refusal("it changed while it was being read", "Try again")
            self._identity = identity
            data = reply.read()
        if not 0 < len(data) <= size:
            raise TransientError("a reply had the wrong length")
        return data

    def _refusal(self, reason: str, remedy: str) -> InputError:
        return InputError.at(self._name, f"cannot be fetched ({reason})", remedy)
