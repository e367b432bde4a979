"""Write to a temporary name and then rename, so that no reader sees half a file or folder."""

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
    """Yield a temporary path that replaces `path` if the block succeeds, and is removed if not."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _beside(path, f"{secrets.token_hex(4)}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield an empty temporary folder that replaces `path` if the block succeeds.

    Writers of the same path wait for each other, and each removes what a killed one left behind.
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
    """Hold a file lock, which the kernel releases however this process ends.

    With `wait=False`, raise BlockingIOError if another process holds it. Any number of processes
    can hold a `shared` lock at once.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    while True:
        with path.open("a+") as file:  # On NFS, a shared lock needs read access.
            fcntl.flock(file, kind | (0 if wait else fcntl.LOCK_NB))
            # If the previous holder has unlinked the file, this lock excludes nobody.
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
    """Write a file atomically, unless it already has this content.

    An untouched file keeps its date, so nothing that depends on it looks out of date.
    """
    if path.is_file() and path.read_bytes() == content:
        return
    with replacing_file(path) as draft:
        draft.write_bytes(content)
