"""Make HTTP requests, sorting errors into transient and permanent, with no secrets in either."""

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

logging.getLogger("httpx").setLevel(logging.WARNING)  # It logs each URL in full.

_TRANSIENT_STATUSES = (408, 425, 429)


class Refused(InputError):
    """The server refused the request, and another attempt would not help."""

    def __init__(self, what: str, status: int) -> None:
        remedy = "Check the URL"
        if status in (401, 403):
            remedy = "Check that you have access, and that no token or signature has expired"
        super().__init__(f"{what}: cannot be fetched (HTTP {status}). {remedy}.")
        self.status = status


def get_text(
    url: str, params: Mapping[str, str | int] | None = None, settings: Settings | None = None
) -> str:
    """Fetch a text, with retries.

    Raises Refused for a 4xx reply, and Unavailable when the attempts run out.
    """
    chosen = settings or Settings.from_environment()

    def attempt() -> str:
        with request(url, chosen, params=params) as reply:
            reply.read()
            return reply.text

    return retry_fetch(attempt, without_secrets(url), chosen.backoff)


@contextmanager
def request(
    url: str,
    settings: Settings,
    *,
    params: Mapping[str, str | int] | None = None,
    headers: Mapping[str, str] | None = None,
    secret_headers: Mapping[str, str] | None = None,
) -> Iterator[httpx.Response]:
    """Make one attempt at a GET request, and yield the streaming reply.

    `secret_headers` are not sent after a redirect to another scheme, host or port.
    """
    what = without_secrets(url)

    def confine_secrets(outgoing: httpx.Request) -> None:
        own = httpx.URL(url)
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
            client.stream("GET", url, params=params, headers=sent) as reply,
        ):
            if reply.is_server_error or reply.status_code in _TRANSIENT_STATUSES:
                raise TransientError(f"HTTP {reply.status_code}", retry_after=_retry_after(reply))
            if not reply.is_success:
                raise Refused(what, reply.status_code)
            yield reply
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
        problem = f"cannot be fetched ({type(error).__name__})"
        raise InputError.at(what, problem, "Check the URL") from None
    except httpx.TimeoutException:
        raise TransientError(f"nothing came for {settings.stall_seconds:g} s") from None
    except httpx.ConnectError as error:
        raise TransientError(f"no connection: {error}") from None
    except httpx.HTTPError:  # Its text can quote headers.
        raise TransientError("the connection broke") from None


@cache
def _certificates() -> ssl.SSLContext:
    """Load the trusted certificates once, since that takes longer than most requests."""
    return httpx.create_ssl_context()


def _retry_after(reply: httpx.Response) -> float:
    """Return the seconds that Retry-After asks for. The header holds a number or a date."""
    value = reply.headers.get("Retry-After", "").strip()
    with suppress(ValueError, OverflowError):
        date = parsedate_tz(value)
        return max(0.0, mktime_tz(date) - time.time() if date else float(value))
    return 0.0
