"""The files that belong to no one study: annotations, and the lists of sources and of runs."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from monorail.formats.gzip_blocks import compress
from monorail.formats.recount3_files import joined_tables
from monorail.reference.catalog import Catalog
from monorail.store.manifests import VersionedRecord
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import (
    StudyPaths,
    annotation_gtf,
    homes_index,
    source_home,
    source_index,
)
from monorail.studies.recount3.publish import remove_if_empty

_RECORD = "shared_files.json"


class SharedFiles(VersionedRecord):
    """Which of them were written here, and so may be removed."""

    names: list[str]
    reference: str | None  # whose annotations they are


def shared_file_names(out: OutputTree) -> set[str]:
    record = out.state / _RECORD
    return set(SharedFiles.read(record).names) if record.exists() else set()


def shared_reference(out: OutputTree) -> str | None:
    record = out.state / _RECORD
    return SharedFiles.read(record).reference if record.exists() else None


def update_shared_files(
    out: OutputTree, reference: str | None, studies: Collection[StudyPaths], scratch: Path
) -> None:
    """Make them describe these studies of this reference. Files that are right stay untouched."""
    catalog = Catalog.open(out.catalog(reference)) if reference else None
    contents = dict(_contents(out, catalog, studies)) if catalog else {}
    links = derived_homes(out, catalog.organism) if catalog else {}
    wanted = {path.relative_to(out.recount3).as_posix() for path in [*contents, *links]}
    for name in shared_file_names(out) - wanted:
        (out.recount3 / name).unlink(missing_ok=True)
        remove_if_empty((out.recount3 / name).parent, out.recount3)
    SharedFiles(names=sorted(wanted), reference=reference).write(out.state / _RECORD)
    for link, home in links.items():
        if not link.exists():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(os.path.relpath(home, link.parent))
    for path, content in contents.items():
        put_file(path, content, scratch)


def derived_homes(out: OutputTree, organism: str) -> dict[Path, Path]:
    """Map the links through which clients find the derived data sources to their folders."""
    indexes = (homes_index(derived.recount3, organism) for derived in out.derived())
    links = {
        out.recount3 / organism / home: index.parent / home
        for index in filter(Path.is_file, indexes)
        for home in index.read_text().split()
    }
    return {link: home for link, home in links.items() if link.is_symlink() or not link.exists()}


def put_file(path: Path, content: bytes, scratch: Path) -> None:
    if not path.is_file() or path.read_bytes() != content:
        # Drafted outside the tree, where a kill leaves nothing that might be served.
        draft = scratch / path.name
        draft.write_bytes(content)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(path)


def _contents(
    out: OutputTree, catalog: Catalog, studies: Collection[StudyPaths]
) -> Iterator[tuple[Path, bytes]]:
    root, organism = out.recount3, catalog.organism
    for code in catalog.codes:
        annotation = catalog.annotation(code)
        yield annotation_gtf(root, organism, "gene", code), annotation.gene_gtf.read_bytes()
        yield annotation_gtf(root, organism, "exon", code), annotation.exon_gtf.read_bytes()
    tables: dict[str, list[Path]] = defaultdict(list)
    for study in sorted(studies, key=lambda study: (study.source, study.study)):
        tables[study.source].append(study.table("recount_project"))
    for source, paths in tables.items():
        yield source_index(root, organism, source), compress(joined_tables(paths))
    sources = [*tables, *(link.name for link in derived_homes(out, organism))]
    yield homes_index(root, organism), "".join(f"{source_home(s)}\n" for s in sources).encode()
