"""The studies that go into a compilation, and a guard against their changing meanwhile."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from monorail.errors import InputError, MonorailError
from monorail.store.output_tree import OutputTree
from monorail.studies.finding import AggregatedStudies, aggregated_studies
from monorail.system.stamps import stamp_if_present

REMEDY = "Run `monorail aggregate`, then index again"


def studies_to_index(out: OutputTree) -> AggregatedStudies:
    studies = aggregated_studies(out, REMEDY)
    if not studies.paths:
        remedy = "Check the path, run `monorail aggregate` on it, or give --from"
        raise InputError.at(out.root, "has no aggregated study", remedy)
    return studies


def files_to_index(studies: AggregatedStudies) -> Iterator[Path]:
    for study in studies.paths:
        for kind in ("metadata", "junctions", "gene_sums", "exon_sums"):
            yield from sorted(study.folder(kind).glob("*.gz"))


@contextmanager
def unchanging(paths: Iterable[Path]) -> Iterator[None]:
    """Raise an error if one of the files changes during the block.

    It replaces any error from reading them, which the change probably caused.
    """
    before = {path: stamp_if_present(path) for path in paths}

    def check() -> None:
        for path, was in before.items():
            if stamp_if_present(path) != was:
                raise MonorailError(f"{path} changed while it was read. Index again.") from None

    try:
        yield
    except MonorailError:
        check()
        raise
    check()
