"""An unfinished download. It is kept beside its target, so that a later attempt can resume it."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from monorail.system.retry import TransientError


class Partial:
    def __init__(self, target: Path, *, md5: str, size: int) -> None:
        self.path = target.with_name(f".{target.name}.partial")
        self.md5 = md5.lower()
        self._expected_size = size
        self._version_path = target.with_name(f".{target.name}.version")

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def is_whole(self) -> bool:
        return bool(self.md5) and 0 < self._expected_size == self.size

    def receive(self, chunks: Iterable[bytes], *, start: int, total: int | None, tag: str) -> None:
        """Write a file's bytes from `start` on. `total` is its size, and `tag` its ETag or date."""
        if self._expected_size and total not in (None, self._expected_size):
            raise TransientError(f"the server has {total:,} bytes, not {self._expected_size:,}")
        version = ascii((total, tag))
        if not start:
            self.discard()
            self._version_path.write_text(version)
        elif start != self.size or version != self._stored_version():
            raise self.start_again("it has changed since the download began")
        total = self._expected_size or total
        with self.path.open("ab") as file:
            for chunk in chunks:
                file.write(chunk)
                if total is not None and file.tell() > total:
                    raise self.start_again(f"it is longer than {total:,} bytes")
        if total is not None and self.size < total:
            raise TransientError(f"it broke off at {self.size:,} of {total:,} bytes")
        if not self.size and not self.md5:  # Archives have served empty files during outages.
            raise TransientError("it is empty")

    def found_md5(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()

    def start_again(self, reason: str) -> TransientError:
        self.discard()
        return TransientError(reason)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self._version_path.unlink(missing_ok=True)

    def _stored_version(self) -> str:
        return self._version_path.read_text() if self._version_path.exists() else ""
