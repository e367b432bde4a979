"""Open a file by its path, by its HTTP URL, or as `-` for standard input."""

import io
import os
import sys
from pathlib import Path

from monorail.errors import InputError
from monorail.formats.compression import open_input
from monorail.formats.text import read_lines
from monorail.system.urls import is_url, split_url


def shown(location: str) -> str:
    """Return a location for messages, without a URL's login and query, which may be secret."""
    if url := split_url(location):
        return url.public
    return "standard input" if location == "-" else location


def file_name(location: str) -> str:
    return Path(shown(location)).name


def open_location(location: str) -> io.BufferedReader:
    if location == "-":
        return open(sys.stdin.fileno(), "rb", closefd=False)
    if is_url(location):
        from monorail.system.http_file import HttpFile

        return io.BufferedReader(HttpFile(location, shown(location)), 1 << 16)
    return open_input(Path(location))


def read_locations(path: Path) -> list[str]:
    """Read a file that lists one path or URL on each line.

    A relative path is resolved against the working folder, as in Megadepth. If nothing is there, it
    is resolved against the list's folder.
    """
    locations = []
    for _, line in read_lines(path):
        entry = line.strip().strip('"')
        if entry and not entry.startswith("#"):
            is_beside = not is_url(entry) and not os.path.lexists(entry)
            locations.append(str(path.parent / entry) if is_beside else entry)
    if not locations:
        raise InputError.at(path, "lists no files", "Give one path or URL to a line")
    return locations
