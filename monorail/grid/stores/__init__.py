"""Where a project's results go: a folder, S3, or a Globus collection.

An attempt uploads to a place of its own under `incoming/`. Only the attempt that the database has
recorded as done is then moved to `runs/`. That move is safe to repeat, and anyone may do it. So a
runner that has lost its lease can leave nothing but litter, whenever it wakes.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from monorail.errors import InputError
from monorail.grid.leases import Lease
from monorail.store.output_tree import OutputTree
from monorail.system.extras import require_extra

_REMOTE = re.compile(r"(s3://[\w.-]+|globus://[0-9a-fA-F-]{36})(/(?!\.\.?(/|$))[^/]+)*/*")


class NotMounted(InputError):
    """Uploads can be put in order only from another machine, where `grid collect` will do it."""


class Parcel(NamedTuple):
    lease: Lease
    folder: Path  # a finished run folder on this node


def incoming_path(lease: Lease) -> str:
    return f"incoming/{lease.task_id}/{lease.attempt_id}"


def run_path(lease: Lease) -> str:
    return f"runs/{lease.study}/{lease.run}"


class Store(Protocol):
    @property
    def batch_seconds(self) -> float:
        """0 to have each run uploaded by its runner; else how long a node gathers runs."""

    def upload(self, parcels: Sequence[Parcel]) -> None:
        """Copy each to its `incoming_path`, and verify it. Raises MonorailError or OSError."""

    def place(self, lease: Lease) -> None:
        """Move the upload to its `run_path`, unless it has been, and drop earlier attempts'."""

    def discard(self, lease: Lease) -> None:
        """Drop the upload of an attempt that did not win."""

    def gather(self, studies: Sequence[str], work: Path | None) -> OutputTree:
        """A folder on this machine that has these studies' runs: the store itself, or in `work`."""

    def publish(self, gathered: OutputTree) -> None:
        """Bring the store into line with what aggregation wrote in that folder."""


def normalized(out: str) -> str:
    """The form in which every node understands it."""
    if "://" not in out:
        return str(Path(out).resolve())
    if not _REMOTE.fullmatch(out):
        raise InputError(f"--out {out} is not a folder, s3://BUCKET/PATH or globus://UUID/PATH.")
    return out.rstrip("/")


def open_store(out: str) -> Store:
    if out.startswith("s3://"):
        from monorail.grid.stores.s3 import S3Store

        return S3Store(out)
    if out.startswith("globus://"):
        require_extra("grid", "globus_sdk")
        from monorail.grid.stores.globus import GlobusStore

        return GlobusStore(out)
    from monorail.grid.stores.folder import FolderStore

    return FolderStore(Path(out))
