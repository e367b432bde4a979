"""Put a finished study into the tree, or take one out.

A study spans five folders, so one rename cannot swap it. All old folders are removed before any new
one arrives, and the metadata is removed first and arrives last. A reader therefore finds the old
study, the new one or, for an instant, none. The receipt is written between the two phases, so after
a kill at any point some listed file is missing, and the next aggregation writes the study again.
"""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

from monorail.store.manifests import VersionedRecord
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import STUDY_FOLDERS, StudyPaths
from monorail.store.run_folder import StoredFile


class Receipt(VersionedRecord):
    """A record of a study's files and of their inputs.

    Only files that it names are ever removed.
    """

    study: str
    organism: str
    source: str
    reference: str
    digest: str
    sizes: dict[str, int]  # by path inside the tree
    # Also by path, but without links, whose targets are in the runs' manifests.
    sha256: dict[str, str]

    def paths(self, out: OutputTree) -> StudyPaths:
        return StudyPaths(out.recount3, self.organism, self.source, self.study)

    def is_intact(self, out: OutputTree) -> bool:
        return have_sizes(out, self.sizes)


def have_sizes(out: OutputTree, sizes: dict[str, int]) -> bool:
    try:
        return all((out.recount3 / name).stat().st_size == size for name, size in sizes.items())
    except OSError:
        return False


def read_receipts(out: OutputTree) -> dict[str, Receipt]:
    return {receipt.study: receipt for receipt in each_receipt(out)}


def each_receipt(out: OutputTree) -> Iterator[Receipt]:
    return map(Receipt.read, sorted(out.receipts.glob("*.json")))


def read_receipt(out: OutputTree, study: str) -> Receipt | None:
    path = receipt_path(out, study)
    return Receipt.read(path) if path.exists() else None


def receipt_path(out: OutputTree, study: str) -> Path:
    return out.receipts / f"{study}.json"


def publish(out: OutputTree, draft: StudyPaths, *, reference: str, digest: str) -> Receipt:
    """Move a study into place from a draft tree.

    The draft must be as deep in OUT as the real tree, so that relative links stay valid.
    """
    files = {
        path.relative_to(draft.root).as_posix(): path
        for kind in STUDY_FOLDERS
        for path in sorted(draft.folder(kind).rglob("*"))
        if not path.is_dir()
    }
    receipt = Receipt(
        study=draft.study,
        organism=draft.organism,
        source=draft.source,
        reference=reference,
        digest=digest,
        sizes={name: path.stat().st_size for name, path in files.items()},
        sha256={name: StoredFile.of(f).sha256 for name, f in files.items() if not f.is_symlink()},
    )
    final = replace(draft, root=out.recount3)
    discarded = _move_away(final, draft.root)
    receipt.write(receipt_path(out, draft.study))
    for kind in STUDY_FOLDERS:
        final.folder(kind).parent.mkdir(parents=True, exist_ok=True)
        draft.folder(kind).rename(final.folder(kind))
    shutil.rmtree(discarded)
    return receipt


def withdraw(out: OutputTree, receipt: Receipt, scratch: Path) -> None:
    paths = receipt.paths(out)
    shutil.rmtree(_move_away(paths, scratch))
    for kind in STUDY_FOLDERS:
        remove_if_empty(paths.folder(kind).parent, out.recount3)
    receipt_path(out, receipt.study).unlink()


def remove_if_empty(folder: Path, root: Path) -> None:
    """Remove a folder, and its parents below `root`, for as long as they are empty."""
    for candidate in (folder, *folder.parents):
        if candidate == root or (candidate.is_dir() and any(candidate.iterdir())):
            return
        with suppress(FileNotFoundError):
            candidate.rmdir()


def _move_away(paths: StudyPaths, scratch: Path) -> Path:
    discarded = Path(mkdtemp(dir=scratch))
    for kind in reversed(STUDY_FOLDERS):
        with suppress(FileNotFoundError):
            paths.folder(kind).rename(discarded / kind)
    return discarded
