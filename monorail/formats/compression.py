"""Open users' files, detecting any compression from the content and not from the name."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from xopen import xopen

from monorail.errors import InputError

_MAGIC = {b"\x1f\x8b": "gz", b"BZh": "bz2", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zst"}


def open_input(path: Path) -> io.BufferedReader:
    """Open a file without decompressing it. Raises InputError if it cannot be read."""
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError.at(path, f"cannot be read ({error.strerror})", "Check the path") from None


@contextmanager
def open_decompressed(path: Path) -> Iterator[io.BufferedReader]:
    """Open a plain, gzip, bzip2, xz or Zstandard file. Damage raises InputError as it is read."""
    with ExitStack() as stack:
        stored = stack.enter_context(open_input(path))
        start = stored.peek(8)
        kind: Any = next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)
        if kind is None:
            yield stored
        else:
            stream = stack.enter_context(xopen(stored, "rb", threads=0, format=kind))
            yield io.BufferedReader(_Checked(stream, path, kind), 1 << 16)


class _Checked(io.RawIOBase):
    def __init__(self, stream: BinaryIO, path: Path, kind: str) -> None:
        self._stream, self._path, self._kind = stream, path, kind

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return int(self._stream.readinto(buffer))  # type: ignore[attr-defined]
        except Exception as error:  # Each codec has error classes of its own.
            raise InputError.at(
                self._path,
                f"this {self._kind} file is truncated or damaged ({error})",
                "Copy or download it again",
            ) from None
