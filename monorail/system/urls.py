"""Telling an address from a path, and finding the parts of it that can hold secrets."""

import re
from collections.abc import Collection
from typing import NamedTuple

_WEB_ADDRESS = re.compile(r"(https?|ftp)://(?:([^/?#]*)@)?([^?#]*)(?:\?([^#]*))?", re.IGNORECASE)


class WebAddress(NamedTuple):
    public: str  # scheme, host and path
    login: str
    query: str


def is_address(location: str, schemes: Collection[str] = ("http", "https")) -> bool:
    scheme, separator, _ = location.partition("://")
    return bool(separator) and scheme.lower() in schemes


def split_address(location: str) -> WebAddress | None:
    """None for a path, and for addresses such as S3's, in which `?` and `@` are plain letters."""
    if not (parts := _WEB_ADDRESS.match(location)):
        return None
    scheme, login, place, query = parts.groups("")
    return WebAddress(f"{scheme}://{place}", login, query)
