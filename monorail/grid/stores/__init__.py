"""The stores for a project's results: a folder, S3, or a Globus collection.

Each attempt uploads to its own place under `incoming/`. Only the attempt that the database has
recorded as done is then moved to `runs/`. That move is safe to repeat, and any process may do it. A
runner that has lost its lease can therefore leave only unused files, however late it resumes.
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
    """This machine cannot move uploads into place. `grid collect` will do so on one that can."""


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
        """How long a node gathers runs before uploading. With 0, each runner uploads its own."""

    def upload(self, parcels: Sequence[Parcel]) -> None:
        """Copy each run to its `incoming_path`, and verify it. Raises MonorailError or OSError."""

    def place(self, lease: Lease) -> None:
        """Move the upload to its `run_path` if needed, and delete earlier attempts' uploads."""

    def discard(self, lease: Lease) -> None:
        """Delete the upload of an attempt that was not recorded as done."""

    def gather(self, studies: Sequence[str], work: Path | None) -> OutputTree:
        """Return a local output folder with these studies' runs: the store, or a copy in `work`."""

    def publish(self, gathered: OutputTree) -> None:
        """Update the store with what aggregation wrote in the folder from `gather`."""


def normalized(out: str) -> str:
    """Check an --out value, and return it in a form that means the same on every node."""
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
