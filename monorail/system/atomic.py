"""Write aside, then rename, so that a reader never sees half of a file or folder."""

import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Give a name to write to. It becomes `path` if the block succeeds, and is removed if not."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path, f"{secrets.token_hex(4)}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Give an empty folder to fill. It takes the place of `path` if the block succeeds.

    Writers of one path take turns, and each clears what a killed one left behind.
    """
    draft, previous = _beside(path, "partial"), _beside(path, "previous")
    with locked(_beside(path, "lock")):
        if previous.exists() and not path.exists():
            previous.rename(path)
        for leftover in (draft, previous):
            shutil.rmtree(leftover, ignore_errors=True)
        draft.mkdir()
        try:
            yield draft
            if path.exists():
                path.rename(previous)
            draft.rename(path)
            shutil.rmtree(previous, ignore_errors=True)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def locked(path: Path, *, wait: bool = True, shared: bool = False) -> Iterator[None]:
    """Hold a lock that ends with this process, however it dies.

    With `wait=False`, raise BlockingIOError if another process holds it. Shared holders
    exclude only the unshared.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    while True:
        with path.open("a+") as file:  # NFS wants a file open for reading to share its lock.
            fcntl.flock(file, kind | (0 if wait else fcntl.LOCK_NB))
            # The holder that we waited for has unlinked its file, so that lock guards nothing.
            if not _is_same_file(file.fileno(), path):
                continue
            try:
                yield
            finally:
                if not shared:
                    path.unlink(missing_ok=True)
            return


def _is_same_file(descriptor: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def write_if_changed(path: Path, content: bytes) -> None:
    """Leave an equal file untouched, so that nothing that depends on it looks out of date."""
    if path.is_file() and path.read_bytes() == content:
        return
    with replacing_file(path) as draft:
        draft.write_bytes(content)
