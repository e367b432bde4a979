"""Opening a file by its path, by its HTTP address, or as `-` for standard input."""

import io
import os
import sys
from pathlib import Path

from monorail.errors import InputError
from monorail.formats.compression import open_input
from monorail.formats.text import read_lines
from monorail.system.urls import is_address, split_address


def shown(location: str) -> str:
    """For messages. An address can hold secrets, before its host and in its query."""
    if address := split_address(location):
        return address.public
    return "standard input" if location == "-" else location


def file_name(location: str) -> str:
    return Path(shown(location)).name


def open_location(location: str) -> io.BufferedReader:
    if location == "-":
        return open(sys.stdin.fileno(), "rb", closefd=False)
    if is_address(location):
        from monorail.system.http_file import HttpFile

        return io.BufferedReader(HttpFile(location, shown(location)), 1 << 16)
    return open_input(Path(location))


def read_locations(path: Path) -> list[str]:
    """A list with one path or address to a line.

    A relative path starts at the working folder, as in Megadepth, or failing that at the list.
    """
    locations = []
    for _, line in read_lines(path):
        entry = line.strip().strip('"')
        if entry and not entry.startswith("#"):
            is_beside = not is_address(entry) and not os.path.lexists(entry)
            locations.append(str(path.parent / entry) if is_beside else entry)
    if not locations:
        raise InputError.at(path, "lists no files", "Give one path or address to a line")
    return locations
