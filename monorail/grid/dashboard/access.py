"""Control who may see the dashboard, and hide secrets on it."""

import base64
import hmac
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from monorail.errors import InputError
from monorail.sources.run_source import RunSource, without_secrets
from monorail.system.serving import is_loopback

TOKEN_VARIABLE = "MONORAIL_DASHBOARD_TOKEN"
_SHORTEST_TOKEN = 16
# Only the end of a log is kept, so it may begin in the middle of a URL's query.
_URL_SIGN = re.compile(r"://|[?&][\w.-]+=")


@dataclass(frozen=True)
class Access:
    host: str  # that the server listens on
    token: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        remedy = f"Set {TOKEN_VARIABLE} to a secret, such as `openssl rand -hex 16` prints."
        if not self.token and not is_loopback(self.host):
            raise InputError(f"With --host {self.host}, other machines can connect. {remedy}")
        if 0 < len(self.token) < _SHORTEST_TOKEN:
            raise InputError(f"The token has fewer than {_SHORTEST_TOKEN} characters. {remedy}")

    def admits(self, authorization: str) -> bool:
        """Check an Authorization header for the token, as a bearer token or a password."""
        scheme, _, text = authorization.partition(" ")
        given = text.strip().encode("latin-1")
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given).partition(b":")[2]
            except ValueError:
                given = b""
        return not self.token or hmac.compare_digest(given, self.token.encode())


def censored(text: str, source: str | None = None, *, secrets: Collection[str]) -> str:
    """Hide secrets and URLs in a text.

    `source`, the run's RunSource as JSON, lets URLs with spaces be found too.
    """
    for file in RunSource.from_json(source).files() if source else ():
        if file.is_remote:
            for form in (file.location, without_secrets(file.location)):
                text = text.replace(form, "[URL]")
    for secret in filter(None, secrets):
        text = text.replace(secret, "[hidden]")
    return re.sub(r"\S+", lambda word: _without_url(word[0]), text)


def _without_url(word: str) -> str:
    ending = word[len(word.rstrip(":,.")) :]
    return "[URL]" + ending if _URL_SIGN.search(word) else word
