"""Distinguish URLs from paths, and find the parts of a URL that can hold secrets."""

import re
from collections.abc import Collection
from typing import NamedTuple

_WEB_URL = re.compile(r"(https?|ftp)://(?:([^/?#]*)@)?([^?#]*)(?:\?([^#]*))?", re.IGNORECASE)


class UrlParts(NamedTuple):
    public: str  # scheme, host and path
    login: str
    query: str


def is_url(location: str, schemes: Collection[str] = ("http", "https")) -> bool:
    scheme, separator, _ = location.partition("://")
    return bool(separator) and scheme.lower() in schemes


def split_url(location: str) -> UrlParts | None:
    """Split an HTTP or FTP URL.

    Returns None for a path, and for URLs such as S3's, in which `?` and `@` are ordinary
    characters.
    """
    if not (parts := _WEB_URL.match(location)):
        return None
    scheme, login, place, query = parts.groups("")
    return UrlParts(f"{scheme}://{place}", login, query)
