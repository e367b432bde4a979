"""Find the original's samples, whose files are named RUN!STUDY!GENOME!METHOD.KIND."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from monorail.errors import InputError

REQUIRED = ("all.bw", "unique.bw", "sjout", "align.log")

_FILE_NAME = re.compile(
    r"(?P<run>[^!.][^!]*)!(?P<study>[^!]+)!(?P<genome>[^!]+)!(?P<method>[^!.]+)"
    r"\.(?P<kind>[^!]+?)(\.zst|\.gz)?"
)
_ATTEMPT = re.compile(r"(?P<job>.*)_att(empt)?(?P<number>\d+)")


@dataclass(frozen=True)
class Sample:
    """The files that one attempt at a run left in one folder."""

    run: str
    study: str
    genome: str
    method: str
    folder: Path
    files: Mapping[str, Path]  # by kind, which leaves out any .zst

    @property
    def label(self) -> str:
        return f"{self.study}/{self.run}"

    @property
    def missing(self) -> list[str]:
        return [kind for kind in REQUIRED if kind not in self.files]

    def optional(self, kind: str) -> Path | None:
        """Return the file of this kind, or None if it is missing or empty.

        The original leaves an empty file for a step that failed or was switched off.
        """
        path = self.files.get(kind)
        return path if path and path.stat().st_size else None


def find_attempts(folders: Sequence[Path]) -> list[list[Sample]]:
    """Find the runs in or below these folders, and return all attempts at each."""
    attempts: dict[tuple[str, str], list[Sample]] = defaultdict(list)
    visited: set[Path] = set()
    for top in folders:
        if not top.is_dir():
            raise InputError.at(top, "is not a folder", "Give the original's output folder")
        for folder, names in _walk(top, visited):
            for sample in _samples_in(folder, names):
                attempts[sample.study, sample.run].append(sample)
    if not attempts:
        problem = "holds no files named like RUN!STUDY!hg38!local.all.bw"
        raise InputError.at(folders[0], problem, "Give the output folder of the original's pump")
    return [attempts[key] for key in sorted(attempts)]


def best_attempt(attempts: Sequence[Sample]) -> Sample:
    """Choose the last complete attempt.

    Those with a manifest are preferred, because the original writes it last.
    """
    whole = [sample for sample in attempts if not sample.missing]
    if not whole:
        fullest = min(attempts, key=lambda sample: len(sample.missing))
        problem = f"has no {' or '.join(fullest.missing)} for {fullest.run}"
        raise InputError.at(fullest.folder, problem, "Restore that, or use `monorail run`")
    whole = [sample for sample in whole if "manifest" in sample.files] or whole
    if len(whole) == 1:
        return whole[0]
    numbered = {
        (match["job"], int(match["number"])): sample
        for sample in whole
        if (match := _ATTEMPT.fullmatch(str(sample.folder)))
    }
    if len(numbered) < len(whole) or len({job for job, _ in numbered}) > 1:
        problem = f"holds {whole[0].run}, and so does {whole[1].folder}"
        raise InputError.at(whole[0].folder, problem, "Give only the one to import")
    return numbered[max(numbered)]


def _walk(top: Path, visited: set[Path]) -> Iterator[tuple[Path, list[str]]]:
    """Yield each folder once, with its files.

    Links are followed, since labs often gather samples with them.
    """

    def fail(error: OSError) -> None:
        raise InputError.at(error.filename, f"cannot be read ({error.strerror})", "Check access")

    for name, subfolders, files in os.walk(top, onerror=fail, followlinks=True):
        if (folder := Path(name).resolve()) in visited:
            subfolders.clear()
            continue
        visited.add(folder)
        subfolders[:] = sorted(each for each in subfolders if not each.startswith("."))
        yield folder, files


def _samples_in(folder: Path, names: Iterable[str]) -> Iterator[Sample]:
    files: dict[tuple[str, str, str, str], dict[str, Path]] = defaultdict(dict)
    for match in filter(None, map(_FILE_NAME.fullmatch, sorted(names))):
        fields = match["run"], match["study"], match["genome"], match["method"]
        files[fields].setdefault(match["kind"], folder / match.string)
    return (Sample(*fields, folder, by_kind) for fields, by_kind in files.items())
