"""The columns of a matrix: a study's own runs, or bigWigs from elsewhere."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from monorail.errors import InputError
from monorail.formats.bigwig.reader import is_bigwig
from monorail.formats.locations import file_name, open_location, read_locations, shown
from monorail.reference.build_catalog import fingerprint_of
from monorail.store.names import MAX_NAME_LENGTH
from monorail.studies.recount3.plan import PlannedRun
from monorail.system.parallel import ordered_map
from monorail.system.urls import is_address

_ENDING = re.compile(r"(\.all)?\.(bw|bigwig)$", re.IGNORECASE)
_RUN_FOLDER_FILES = ("all.bw", "unique.bw", "plus.bw", "minus.bw")


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    stamp: str  # changes when the bigWigs do
    bigwigs: Mapping[str, str]  # path or address, by track

    @property
    def is_stranded(self) -> bool:
        return "plus" in self.bigwigs


def own_column(run: PlannedRun) -> Column:
    bigwigs = {track: str(run.folder.bigwig(track)) for track in run.tracks}
    return Column(run.name, run.manifest_digest, bigwigs)


def outside_columns(given: Sequence[str], study: str | None, threads: int) -> list[Column]:
    """From paths and addresses of bigWigs, and paths of lists of those, in the order given."""
    locations = [location for entry in given for location in _listed(entry)]
    seen: dict[str, str] = {}
    names = [_column_name(location, study) for location in locations]
    for name, location in zip(names, locations, strict=True):
        if name.lower() in seen:
            raise InputError(
                f"{shown(seen[name.lower()])} and {shown(location)} would both be the column "
                f"{name}. Give each bigWig once, and rename or link files whose names clash."
            )
        seen[name.lower()] = location
    stamps = ordered_map(_stamp, locations, threads)
    return [
        Column(name, stamp, {"all": location})
        for name, stamp, location in zip(names, stamps, locations, strict=True)
    ]


def _listed(entry: str) -> list[str]:
    # One that is named as a bigWig and is none must be reported as such, not read as a list.
    if is_address(entry) or _ENDING.search(entry):
        return [entry]
    if not Path(entry).is_file():
        raise InputError.at(entry, "is not a file", "Give a bigWig, its address, or a list of them")
    with open_location(entry) as file:
        return [entry] if is_bigwig(file.read(4)) else read_locations(Path(entry))


def _column_name(location: str, study: str | None) -> str:
    """The run's name, where the file is named as in a run's folder or a recount3 tree."""
    name = unquote(file_name(location)) if is_address(location) else file_name(location)
    if name in _RUN_FOLDER_FILES:
        path = Path(shown(location))
        name = f"{(path if is_address(location) else path.absolute()).parent.name}.{name}"
    name = _ENDING.sub("", name)
    own_study = f"{re.escape(study)}|" if study else ""
    name = re.sub(rf"^[^.]+\.base_sums\.({own_study}[DES]RP\d+)_|^[^.]+\.base_sums\.", "", name)
    return re.sub(r"[^A-Za-z0-9_.+-]|^\.", "_", name)[: 2 * MAX_NAME_LENGTH] or "_"


def _stamp(location: str) -> str:
    with open_location(location) as file:
        size = file.seek(0, io.SEEK_END) if file.seekable() else 0
        if is_address(location):
            # The start of a bigWig holds the total of its values.
            file.seek(0)
            return fingerprint_of(shown(location), size, file.read(1 << 12).hex())
    path = Path(location).resolve()
    return fingerprint_of(str(path), size, path.stat().st_mtime_ns)
