"""Fetch a run's reads into a folder that holds nothing else.

Only that folder is ever deleted, so the user's own files are safe even if a source lists them.
"""

import json
import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from monorail.errors import InputError, MonorailError
from monorail.sources.run_source import LaneSource, RunSource, SourceFile
from monorail.sources.settings import Settings
from monorail.sources.tar_reads import is_tar, plain_name, unpack_reads
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.run_reads import RunReads
from monorail.system.atomic import locked, write_if_changed

logger = logging.getLogger(__name__)

FETCHED = "state/fetched"  # inside the output folder
_COMPLETE = "complete"


class FetchFolder:
    def __init__(self, out: OutputTree, study: str, run: str) -> None:
        self.study = require_safe_name(study, "a study's name")
        self.run = require_safe_name(run, "a run's name")
        self.path = (out.root / FETCHED / study / run).absolute()
        self._lock = self.path.with_name(f".{run}.lock")

    @classmethod
    def all_in(cls, out: OutputTree) -> list["FetchFolder"]:
        paths = (out.root / FETCHED).glob("[!.]*/[!.]*/")
        return [cls(out, path.parent.name, path.name) for path in paths]

    @contextmanager
    def holding(self, source: RunSource, *, keep: bool = False) -> Iterator[RunReads]:
        """Yield the reads, after fetching any that are missing.

        They are deleted after a failure, and also after success unless `keep` is set. An
        interruption leaves them for the next command.
        """
        with locked(self._lock):
            try:
                yield self._fetch(source)
            except Exception:
                self._delete()
                raise
            if not keep:
                self._delete()

    def fetch_ahead(self, source: RunSource) -> RunReads:
        """Fetch the reads, and leave them here for a later job."""
        with self.holding(source, keep=True) as reads:
            (self.path / _COMPLETE).touch()
            return reads

    @property
    def is_complete(self) -> bool:
        return (self.path / _COMPLETE).exists()

    @property
    def size(self) -> int:
        return sum(path.stat().st_size for path in self.path.rglob("*") if path.is_file())

    def discard(self) -> None:
        """Delete the folder, unless a process is using it."""
        if self.path.exists():
            with suppress(BlockingIOError), locked(self._lock, wait=False):
                self._delete()

    def _delete(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _fetch(self, source: RunSource) -> RunReads:
        settings, stamp = Settings.from_environment(), self._stamp(source)
        stamp_path = self.path / "source.json"
        if not stamp_path.is_file() or stamp_path.read_bytes() != stamp:
            self._delete()
            write_if_changed(stamp_path, stamp)
        lanes: list[LaneSource] = []
        for number, lane in enumerate(source.lanes, 1):
            folder = self.path / f"lane{number}"
            listing = folder / "reads.json"
            if not listing.exists():
                fetched = RunSource(tuple(_fetch_lane(lane, folder, settings)))
                write_if_changed(listing, fetched.to_json().encode())
            lanes.extend(RunSource.from_json(listing.read_text()).lanes)
        return RunSource(tuple(lanes)).local_reads()

    def _stamp(self, source: RunSource) -> bytes:
        """Describe what the folder's content was made from, to detect when it is stale.

        The folder's path is included because its listings hold full paths.
        """
        paths = [Path(file.location) for file in source.files() if not file.is_remote]
        dates = [path.stat().st_mtime_ns for path in paths if path.exists()]
        return json.dumps([source.without_secrets().to_json(), dates, str(self.path)]).encode()


def _fetch_lane(lane: LaneSource, folder: Path, settings: Settings) -> Sequence[LaneSource]:
    if not lane.files:
        return _from_sra(lane.accession, folder, settings)
    try:
        return _from_files(lane, folder / "files", settings)
    except MonorailError as first:
        if not lane.accession or not any(file.is_remote for file in lane.files.values()):
            raise
        logger.warning("%s Trying SRA instead.", first)
        shutil.rmtree(folder / "files", ignore_errors=True)
        try:
            return _from_sra(lane.accession, folder, settings)
        except MonorailError as second:
            is_lasting = isinstance(first, InputError) and isinstance(second, InputError)
            kind = InputError if is_lasting else MonorailError
            raise kind(f"{first} SRA failed too: {second}") from None


def _from_sra(accession: str, folder: Path, settings: Settings) -> Sequence[LaneSource]:
    from monorail.sources import sra

    archive = sra.prefetch(accession, folder / "sra", settings)
    lanes = sra.dump_reads(archive, folder / "dumped", settings)
    shutil.rmtree(folder / "sra")
    return lanes


def _from_files(lane: LaneSource, folder: Path, settings: Settings) -> Sequence[LaneSource]:
    from monorail.sources import sra
    from monorail.sources.download import download

    paths = {
        role: download(file, folder / f"{role}-{plain_name(file.name)}", settings)
        if file.is_remote
        else Path(file.location)
        for role, file in lane.files.items()
    }
    plain, lanes = {}, []
    for role, path in paths.items():
        file, unpacked = lane.files[role], folder / f"{role}.unpacked"
        is_sra = file.is_sra or (file.is_remote and sra.is_sra_file(path))
        if not (is_sra or (file.is_remote and is_tar(path))):
            plain[role] = SourceFile(str(path))
            continue
        if role == "alignments" or (role != "unpaired" and lane.second):
            remedy = "Give it as fastq_1, on its own"
            raise InputError.at(file.shown, "is an archive of a whole run's reads", remedy)
        if is_sra:
            lanes += sra.dump_reads(path, unpacked, settings)
        else:
            lanes += unpack_reads(path, unpacked, file.shown)
        if file.is_remote:
            path.unlink()
    return [LaneSource(**plain, accession=""), *lanes] if plain else lanes
