"""The studies of an output folder's recount3 tree, and whether they stay as they were."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from monorail.errors import InputError, MonorailError
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import StudyPaths
from monorail.studies.recount3.plan import require_one_reference
from monorail.studies.recount3.publish import each_receipt

REMEDY = "Run `monorail aggregate`, then index again"


@dataclass(frozen=True)
class Studies:
    paths: list[StudyPaths]
    reference: str
    digest: str  # of their content


def find_studies(out: OutputTree) -> Studies:
    paths, digest = [], studies_digest(out)
    users: dict[str, list[str]] = {}
    for receipt in each_receipt(out):
        if not receipt.is_intact(out):
            problem = f"the study {receipt.study} has a file that is missing or has changed"
            raise InputError.at(out.recount3, problem, REMEDY)
        paths.append(receipt.paths(out))
        users.setdefault(receipt.reference, []).append(receipt.study)
    if not paths:
        remedy = "Check the path, run `monorail aggregate` on it, or give --from"
        raise InputError.at(out.root, "has no aggregated study", remedy)
    require_one_reference(out, users)
    return Studies(paths, next(iter(users)), digest)


def studies_digest(out: OutputTree) -> str:
    digest = hashlib.sha256()
    for receipt in each_receipt(out):
        digest.update(receipt.model_dump_json().encode())
    return digest.hexdigest()


def study_files(studies: Studies) -> Iterator[Path]:
    for study in studies.paths:
        for kind in ("metadata", "junctions", "gene_sums", "exon_sums"):
            yield from sorted(study.folder(kind).glob("*.gz"))


@contextmanager
def unchanging(paths: Iterable[Path]) -> Iterator[None]:
    """Fail if one of the files changes. That also explains any error in reading them."""
    before = {path: stamp(path) for path in paths}

    def check() -> None:
        for path, was in before.items():
            if stamp(path) != was:
                raise MonorailError(f"{path} changed while it was read. Index again.") from None

    try:
        yield
    except MonorailError:
        check()
        raise
    check()


def stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
