"""The one HTTP layer: it sorts faults into passing and lasting, and keeps secrets out of both."""

import logging
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from email.utils import mktime_tz, parsedate_tz
from functools import cache

import httpx

from monorail import __version__
from monorail.errors import InputError
from monorail.sources.run_source import without_secrets
from monorail.sources.settings import Settings
from monorail.system.retry import TransientError, retry_fetch

logging.getLogger("httpx").setLevel(logging.WARNING)  # It logs each address in full.

_PASSING_STATUSES = (408, 425, 429)


class Refused(InputError):
    """The server has understood, and says no."""

    def __init__(self, what: str, status: int) -> None:
        remedy = "Check the address"
        if status in (401, 403):
            remedy = "Check that you have access, and that no token or signature has expired"
        super().__init__(f"{what}: cannot be fetched (HTTP {status}). {remedy}.")
        self.status = status


def get_text(
    address: str, params: Mapping[str, str | int] | None = None, settings: Settings | None = None
) -> str:
    """Raises Refused for a 4xx reply, and Unavailable when attempts run out."""
    chosen = settings or Settings.from_environment()

    def attempt() -> str:
        with request(address, chosen, params=params) as reply:
            reply.read()
            return reply.text

    return retry_fetch(attempt, without_secrets(address), chosen.backoff)


@contextmanager
def request(
    address: str,
    settings: Settings,
    *,
    params: Mapping[str, str | int] | None = None,
    headers: Mapping[str, str] | None = None,
    secret_headers: Mapping[str, str] | None = None,
) -> Iterator[httpx.Response]:
    """One attempt at a GET. `secret_headers` follow no redirect to another scheme, host or port."""
    what = without_secrets(address)

    def confine_secrets(outgoing: httpx.Request) -> None:
        own = httpx.URL(address)
        if (outgoing.url.scheme, outgoing.url.netloc) != (own.scheme, own.netloc):
            for name in secret_headers or ():
                outgoing.headers.pop(name, None)

    sent = {"User-Agent": f"monorail/{__version__}", **(headers or {}), **(secret_headers or {})}
    try:
        with (
            httpx.Client(
                follow_redirects=True,
                timeout=settings.stall_seconds,
                verify=_certificates(),
                event_hooks={"request": [confine_secrets]},
            ) as client,
            client.stream("GET", address, params=params, headers=sent) as reply,
        ):
            if reply.is_server_error or reply.status_code in _PASSING_STATUSES:
                raise TransientError(f"HTTP {reply.status_code}", retry_after=_retry_after(reply))
            if not reply.is_success:
                raise Refused(what, reply.status_code)
            yield reply
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
        problem = f"cannot be fetched ({type(error).__name__})"
        raise InputError.at(what, problem, "Check the address") from None
    except httpx.TimeoutException:
        raise TransientError(f"nothing came for {settings.stall_seconds:g} s") from None
    except httpx.ConnectError as error:
        raise TransientError(f"no connection: {error}") from None
    except httpx.HTTPError:  # Its text can quote headers.
        raise TransientError("the connection broke") from None


@cache
def _certificates() -> ssl.SSLContext:
    """Loading them takes longer than most requests."""
    return httpx.create_ssl_context()


def _retry_after(reply: httpx.Response) -> float:
    """The header holds seconds or a date."""
    value = reply.headers.get("Retry-After", "").strip()
    with suppress(ValueError, OverflowError):
        date = parsedate_tz(value)
        return max(0.0, mktime_tz(date) - time.time() if date else float(value))
    return 0.0
