"""Finding a study's files by their names, in a tree or in a plain folder of downloads."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from monorail.errors import InputError
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import COMMON_TABLES
from monorail.store.study_notes import require_selected

# From the given folder to those named gene_sums, metadata and so on. It may be OUT, a tree, an
# organism's folder, or a source's, which is also the shape of the original's own output.
_DEPTHS = ("recount3/*/data_sources/*/*", "*/data_sources/*/*", "data_sources/*/*", "*")
_KINDS = "|".join([r"\w+_sums", r"\w+_counts", "junctions", "strands", *COMMON_TABLES])
_SHOWN = 10


@dataclass(frozen=True)
class Study:
    name: str
    source: str
    home: Path  # the source's folder, or the one that holds loose files
    files: dict[tuple[str, str], Path]  # by kind and detail, as in ("gene_sums", "G026")

    def codes(self, kind: str) -> list[str]:
        return sorted(detail for of_kind, detail in self.files if of_kind == kind)

    def table(self, name: str) -> Path | None:
        return self.files.get((name, ""))

    def junctions(self, reads: str, part: str) -> Path:
        for detail in self.codes("junctions"):
            if detail.upper() == f"{reads}.{part}":
                return self.files["junctions", detail]
        name = f"{self.source}.junctions.{self.name}.{reads}.{part}.gz"
        raise InputError.at(self.home, f"has no {name}", "Aggregate again, or download it")

    @property
    def organism_folder(self) -> Path | None:
        return self.home.parents[1] if self.home.parent.name == "data_sources" else None

    def gtf(self, level: str, code: str) -> Path | None:
        folder = self.home
        if self.organism_folder:
            folder = self.organism_folder / "annotations" / f"{level}_sums"
        return min(folder.glob(f"*.{level}_sums.{code}.gtf*"), default=None)

    @property
    def out(self) -> OutputTree | None:
        """The output folder around the tree, with the runs and the reference's annotations."""
        if self.organism_folder is None:
            return None
        out = OutputTree(self.organism_folder.parent.parent)
        return out if out.recount3 == self.organism_folder.parent and out.state.is_dir() else None


def find_studies(root: Path, names: Sequence[str] | None) -> list[Study]:
    """In the order given, or all of them by name."""
    if not root.is_dir():
        remedy = "Give an output folder, a recount3 tree, or a folder of recount3 files"
        raise InputError.at(root, "is not a folder", remedy)
    if names is not None and not names:
        raise InputError("No study was given.")
    return [_find_study(root, name) for name in dict.fromkeys(names or _study_names(root))]


def is_recount3_name(name: str) -> bool:
    return bool(_name_pattern(".+").fullmatch(name))


def _name_pattern(study: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?P<source>[^.].*?)\.(?P<kind>{_KINDS}|(?P=source))\.(?P<study>{study})"
        r"(?:\.MD|\.tsv|\.(?P<detail>.+?)(?:\.tsv)?)(?:\.gz)?"
    )


def _files(root: Path, study: str | None) -> Iterator[tuple[Path, Path, re.Match[str]]]:
    """The home, the path and the parts of the name of each file of one study, or of any."""
    folders = f"{study[-2:]}/{study}" if study else "*/*"
    for depth in _DEPTHS:
        for folder in root.glob(f"{depth}/{folders}/"):
            if folder.parent.name != folder.name[-2:] or _is_hidden(folder, root):
                continue
            if not _is_derived(folder.parents[2], root):
                yield from _named(folder.parents[2], folder, re.escape(folder.name))
    yield from _named(root, root, re.escape(study) if study else "[^.]+")


def _is_derived(home: Path, root: Path) -> bool:
    """It has the same studies, so it is read only if its own folder is the one given."""
    out = OutputTree(home.parent.parent.parent.parent)
    return home != root and any(home.resolve().is_relative_to(d.root) for d in out.derived())


def _is_hidden(folder: Path, root: Path) -> bool:
    """As the draft of an aggregation is. The last two parts come from the study's name."""
    return any(part.startswith(".") for part in folder.relative_to(root).parts[:-2])


def _named(home: Path, folder: Path, study: str) -> Iterator[tuple[Path, Path, re.Match[str]]]:
    pattern = _name_pattern(study)
    for path in sorted(folder.iterdir()):
        if not path.name.endswith((".bw", ".gtf", ".gtf.gz")):
            parts = pattern.fullmatch(path.name)
            # A source's index, SRC.recount_project.MD.gz, belongs to no study.
            if parts and parts["detail"] != "gz":
                yield home, path, parts


def _study_names(root: Path) -> list[str]:
    if names := sorted({parts["study"] for *_, parts in _files(root.resolve(), None)}):
        return names
    remedy = "Check the path, or run `monorail aggregate` on it"
    raise InputError.at(root, "has no recount3 files", remedy)


def _find_study(root: Path, name: str) -> Study:
    require_safe_name(name, "a study name")
    found: dict[tuple[Path, str], dict[tuple[str, str], Path]] = defaultdict(dict)
    for home, path, parts in _files(root.resolve(), name):
        found[home, parts["source"]][parts["kind"], parts["detail"] or ""] = path
    if not found:
        require_selected(OutputTree(root), name)
        known = _study_names(root)
        remedy = f"Use one of {', '.join(known[:_SHOWN])}" + " and others" * (len(known) > _SHOWN)
        if next(OutputTree(root).finished_runs(name), None):
            remedy = "Run `monorail aggregate` first"
        raise InputError.at(root, f"has no matrices of the study {name}", remedy)
    if len(found) > 1:
        places = " and ".join(f"as {source} in {home}" for home, source in sorted(found))
        raise InputError.at(root, f"has the study {name} {places}", "Give a folder with only one")
    (((home, source), files),) = found.items()
    return Study(name, source, home, files)
