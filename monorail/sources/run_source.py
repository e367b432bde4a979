"""Where a run's reads come from: files on this machine, URLs, or an archive's accession."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from monorail.errors import InputError
from monorail.store.run_reads import RunReads
from monorail.system.urls import is_url, split_url

SCHEMES = ("http", "https", "ftp", "s3", "gdc")
ROLES = ("first", "second", "unpaired", "alignments")
FORMAT_VERSION = 1

_HIDDEN = re.compile(r"hidden=[0-9a-f]{12}")
# The query parameters that change when a URL is signed again, at AWS, Google, Azure and elsewhere.
_SIGNING_PARAMETER = re.compile(
    r"(x-amz-.*|x-goog-.*|awsaccesskeyid|googleaccessid|expires|policy|key-pair-id|.*signature"
    r"|sig|s[eprtv]|spr|sk(oid|tid|[tesv])|.*token|api_?key|password)=",
    re.IGNORECASE,
)


def without_secrets(location: str) -> str:
    """Return a location in the form that may be shown and stored.

    A login is dropped. A query may both identify the file and carry a signature, so it is replaced
    with a digest of its non-signing parameters. Different files then stay distinct, and a new
    signature changes nothing.
    """
    if not (parts := split_url(location)):
        return location
    public, login, query = parts
    if not login and (not query or _HIDDEN.fullmatch(query)):
        return location.partition("#")[0]
    naming = "&".join(part for part in query.split("&") if not _SIGNING_PARAMETER.match(part))
    return f"{public}?hidden={hashlib.sha256(naming.encode()).hexdigest()[:12]}"


class SourceFile(NamedTuple):
    location: str  # an absolute path, or a URL with one of SCHEMES
    md5: str = ""
    size: int = 0  # 0 if unknown

    @property
    def is_remote(self) -> bool:
        return is_url(self.location, SCHEMES)

    @property
    def is_sra(self) -> bool:
        return self.name.lower().endswith((".sra", ".sralite"))

    @property
    def shown(self) -> str:
        return without_secrets(self.location)

    @property
    def name(self) -> str:
        path = self.shown.partition("?hidden=")[0]
        return path.rstrip("/").rpartition("/")[2]

    @property
    def lacks_secrets(self) -> bool:
        """Whether `without_secrets` has removed a part that is needed to fetch the file."""
        return self.is_remote and bool(_HIDDEN.fullmatch(self.location.partition("?")[2]))

    def __repr__(self) -> str:
        return f"SourceFile({self.shown!r}, {self.md5!r}, {self.size})"


@dataclass(frozen=True, slots=True)
class LaneSource:
    first: SourceFile | None = None
    second: SourceFile | None = None
    unpaired: SourceFile | None = None
    alignments: SourceFile | None = None
    accession: str = ""  # for sra-tools: a fallback, or the only source if there are no files

    @property
    def files(self) -> dict[str, SourceFile]:
        """The lane's files, by role."""
        return {role: file for role in ROLES if (file := getattr(self, role))}

    @property
    def is_local(self) -> bool:
        files = self.files.values()
        return bool(files) and not any(file.is_remote or file.is_sra for file in files)

    def with_files(self, change: Callable[[SourceFile], SourceFile]) -> Self:
        first, second, unpaired, alignments = (
            file and change(file)
            for file in (self.first, self.second, self.unpaired, self.alignments)
        )
        return replace(self, first=first, second=second, unpaired=unpaired, alignments=alignments)


@dataclass(frozen=True, slots=True)
class RunSource:
    lanes: tuple[LaneSource, ...]

    @property
    def is_local(self) -> bool:
        """Whether the reads can be used in place, with nothing to fetch or convert."""
        return all(lane.is_local for lane in self.lanes)

    def files(self) -> Iterator[SourceFile]:
        return (file for lane in self.lanes for file in lane.files.values())

    def local_reads(self) -> RunReads:
        if not self.is_local:
            raise ValueError("These reads have yet to be fetched.")
        singles: list[Path] = []
        pairs, alignments = [], []
        for lane in self.lanes:
            paths = {role: Path(file.location) for role, file in lane.files.items()}
            if "first" in paths and "second" in paths:
                pairs.append((paths.pop("first"), paths.pop("second")))
            if "alignments" in paths:
                alignments.append(paths.pop("alignments"))
            singles.extend(paths.values())
        return RunReads(tuple(pairs), tuple(singles), tuple(alignments))

    def with_files(self, change: Callable[[SourceFile], SourceFile]) -> Self:
        return replace(self, lanes=tuple(lane.with_files(change) for lane in self.lanes))

    def without_secrets(self) -> Self:
        return self.with_files(lambda file: file._replace(location=file.shown))

    def to_json(self) -> str:
        """Serialize the source, secrets included. Call `without_secrets` first to store it."""
        lanes = [{**lane.files, "accession": lane.accession} for lane in self.lanes]
        return json.dumps({"format_version": FORMAT_VERSION, "lanes": lanes})

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            content = json.loads(text)
            if content["format_version"] > FORMAT_VERSION:
                raise InputError("A run's source was written by a later release. Upgrade monorail.")
            lanes = tuple(map(_lane_from_json, content["lanes"]))
            if not lanes or not all(lane.files or lane.accession for lane in lanes):
                raise ValueError
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                'A run\'s source is not of the form {"format_version": 1, "lanes": '
                '[{"first": [LOCATION, MD5, SIZE], "accession": RUN}]}.'
            ) from None
        return cls(lanes)


def _lane_from_json(fields: dict[str, object]) -> LaneSource:
    accession = str(fields.pop("accession", ""))
    files = {}
    for role, value in fields.items():
        match value:
            case [str(location)]:
                files[role] = SourceFile(location)
            case [str(location), str(md5), int(size)]:
                files[role] = SourceFile(location, md5, size)
            case _:
                raise ValueError
    return LaneSource(**files, accession=accession)
