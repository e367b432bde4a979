"""Failures that a user can act on. The command line prints them without a traceback."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from os import PathLike


class MonorailError(Exception):
    """Some work failed. This is the base class of all errors that are shown to the user."""

    exit_status = 1


class InputError(MonorailError):
    """A file or an argument is wrong."""

    exit_status = 2

    @classmethod
    def at(
        cls, path: str | PathLike[str], problem: str, remedy: str, *, line: int | None = None
    ) -> "InputError":
        """Make an error of the form "FILE, line N: problem. Remedy."."""
        place = f"{path}" if line is None else f"{path}, line {line}"
        return cls(f"{place}: {problem}. {remedy}.")


class ToolError(MonorailError):
    """An outside tool is missing, unsuitable or has failed."""


class DamagedData(Exception):
    """Data break their format.

    It is raised by code that does not know the file's name, and `blaming` adds that.
    """


@contextmanager
def blaming(path: str | PathLike[str]) -> Iterator[None]:
    """Turn DamagedData into an error that names the file."""
    try:
        yield
    except DamagedData as error:
        problem = f"the file is truncated or damaged: {error}"
        raise InputError.at(path, problem, "Copy, download or make it again") from None


def some_of(names: Collection[str]) -> str:
    """List the first five names for a message, and say how many more there are."""
    shown = ", ".join(name if name.isprintable() else repr(name) for name in islice(names, 5))
    return shown if len(names) <= 5 else f"{shown} and {len(names) - 5:,} more"
