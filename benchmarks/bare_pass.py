"""The single pass with only a catalog, for benchmarks that have records but no genome or reads."""

from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace

from monorail.formats.bam import BamHeader
from monorail.reference.catalog import Catalog
from monorail.store.run_folder import RunFolder
from monorail.summarize.products.registry import PRODUCTS
from monorail.summarize.run_pass import RunPass

_PRODUCTS = [PRODUCTS["counts"], PRODUCTS["coverage"]]


def prepare(catalog: Catalog) -> None:
    for product in _PRODUCTS:
        product.prepare(SimpleNamespace(catalog=catalog))


def count_and_cover(
    catalog: Catalog, chunks: Iterable[memoryview], folder: Path, threads: int
) -> None:
    """Write the read counts, bigWigs and sums of these records into `folder`."""
    run = SimpleNamespace(
        reference=SimpleNamespace(catalog=catalog),
        folder=RunFolder(folder),
        threads=threads,
        strandedness="auto",
    )
    run_pass = RunPass(run, _PRODUCTS)
    run_pass.begin(BamHeader(b"", catalog.contigs))
    for records in chunks:
        run_pass.add(records)
    run_pass.write(alignments=None)
