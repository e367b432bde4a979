"""Store results in a Globus collection.

Globus limits both pending tasks and requests, so nodes ask only for one transfer for each batch of
runs. `grid collect` does the rest, on a machine that mounts the collection.
"""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path, PurePosixPath

import globus_sdk
from globus_sdk.authorizers import GlobusAuthorizer
from globus_sdk.scopes import TransferScopes

from monorail.errors import InputError, MonorailError
from monorail.grid.leases import Lease
from monorail.grid.stores import NotMounted, Parcel, incoming_path
from monorail.grid.stores.folder import FolderStore
from monorail.store.output_tree import OutputTree

_PREFIX = "MONORAIL_GLOBUS_"
_SECRETS = ("CLIENT_SECRET", "REFRESH_TOKEN")
_LONGEST_POLL = 30.0


class GlobusStore:
    def __init__(self, url: str) -> None:
        self._url = url
        self._collection, _, path = url.removeprefix("globus://").partition("/")
        self._path = PurePosixPath("/", path)
        self.batch_seconds = _seconds("BATCH_SECONDS", 600)
        self._transfer_seconds = _seconds("TRANSFER_SECONDS", 3 * 3600)
        if not _setting("MOUNT"):
            self._require_credentials()  # Fail now, not after an hour of aligning.

    def upload(self, parcels: Sequence[Parcel]) -> None:
        self._require_credentials()
        deadline = datetime.now(UTC) + timedelta(seconds=self._transfer_seconds)
        transfer = globus_sdk.TransferData(
            _setting("COLLECTION"),
            self._collection,
            label=f"monorail {len(parcels)} runs",
            verify_checksum=True,
            encrypt_data=True,
            sync_level="checksum",  # A second try sends only what is missing.
            fail_on_quota_errors=True,
            deadline=deadline.isoformat(timespec="seconds"),
            notify_on_succeeded=False,
        )
        for lease, folder in parcels:
            target = self._path / incoming_path(lease)
            transfer.add_item(_in_own_collection(folder), str(target), recursive=True)
        with self._translated():
            task_id = self._client.submit_transfer(transfer)["task_id"]
            if problem := self._wait(task_id, deadline):
                raise MonorailError(f"{self._url}: Globus task {task_id} failed ({problem}).")

    def _wait(self, task_id: str, deadline: datetime) -> str:
        """Wait for a transfer to end. Returns what went wrong, or "" on success."""
        pause, problem = 0.1, "it took too long"
        while datetime.now(UTC) < deadline:
            time.sleep(pause := min(2 * pause, _LONGEST_POLL))
            try:
                task = self._client.get_task(task_id)
            except globus_sdk.NetworkError:
                continue  # The transfer continues, so ask again.
            if task["status"] == "SUCCEEDED":
                return ""
            if task["status"] == "FAILED":
                return str((task.get("fatal_error") or {}).get("description", "no reason given"))
            if task["status"] == "INACTIVE":
                problem = "a collection's credentials have expired"
                break
            problem = f"it took too long, and was last {task.get('nice_status') or 'active'}"
        with suppress(globus_sdk.GlobusError):
            self._client.cancel_task(task_id)
        return problem

    def place(self, lease: Lease) -> None:
        self._mounted().place(lease)

    def discard(self, lease: Lease) -> None:
        self._mounted().discard(lease)

    def gather(self, studies: Sequence[str], work: Path | None) -> OutputTree:
        return self._mounted().gather(studies, work)

    def publish(self, gathered: OutputTree) -> None:
        self._mounted().publish(gathered)

    def _mounted(self) -> FolderStore:
        folder = Path(_setting("MOUNT"), self._path.relative_to("/"))
        if not _setting("MOUNT") or not folder.is_dir():
            raise NotMounted(f"{self._url} is not a folder on this machine. {_HOW_TO_COLLECT}")
        return FolderStore(folder)

    def _require_credentials(self) -> None:
        needed = ("COLLECTION",), ("CLIENT_ID",), _SECRETS
        unset = [names for names in needed if not any(map(_setting, names))]
        if missing := [" or ".join(_PREFIX + name for name in names) for names in unset]:
            raise InputError(f"{self._url}: to work, set {', '.join(missing)}. {_HOW_TO_COLLECT}")

    @cached_property
    def _client(self) -> globus_sdk.TransferClient:
        client_id, (secret, refresh_token) = _setting("CLIENT_ID"), map(_setting, _SECRETS)
        authorizer: GlobusAuthorizer
        confidential = globus_sdk.ConfidentialAppAuthClient(client_id, secret)
        if refresh_token:
            login = confidential if secret else globus_sdk.NativeAppAuthClient(client_id)
            authorizer = globus_sdk.RefreshTokenAuthorizer(refresh_token, login)
        else:
            scope = _setting("SCOPE") or TransferScopes.all
            authorizer = globus_sdk.ClientCredentialsAuthorizer(confidential, scope)
        return globus_sdk.TransferClient(authorizer=authorizer, app_name="monorail")

    @contextmanager
    def _translated(self) -> Iterator[None]:
        """Replace the SDK's errors, which carry whole requests and replies, with MonorailError."""
        try:
            yield
        except globus_sdk.GlobusError as error:
            problem = type(error).__name__
            if isinstance(error, globus_sdk.GlobusAPIError):
                problem = f"HTTP {error.http_status}"
            if isinstance(error, globus_sdk.TransferAPIError):
                problem += f", {error.code}: {error.message}"
            raise MonorailError(
                f"{self._url}: Globus failed ({problem}). Check the {_PREFIX}* variables."
            ) from None


_HOW_TO_COLLECT = (
    f"To collect, use a machine that mounts the collection, and set {_PREFIX}MOUNT to the folder "
    "that is its /."
)


def _setting(name: str) -> str:
    return os.environ.get(_PREFIX + name, "").strip()


def _seconds(name: str, default: int) -> int:
    text = _setting(name) or str(default)
    if not text.isdecimal() or not 0 < int(text) <= 86_400:
        raise InputError(f"{_PREFIX}{name} must be a whole number of seconds, from 1 to 86400.")
    return int(text)


def _in_own_collection(folder: Path) -> str:
    root = Path(_setting("ROOT") or "/").resolve()
    if not folder.resolve().is_relative_to(root):
        raise InputError.at(folder, f"is outside {_PREFIX}ROOT", "Give a --work-dir inside it")
    return str(PurePosixPath("/", folder.resolve().relative_to(root)))
