"""Fragments per gene and exon, and the strandedness that they show."""

from monorail.aligners.metrics import MIN_UNIQUE_MAPQ
from monorail.reference.folder import Reference
from monorail.summarize.products.interface import Collector, Product, RunResults, RunSetup
from monorail.summarize.read_counts import ReadCounts, count_index
from monorail.summarize.strands import judge_strands


class _Collector(Collector):
    def __init__(self, run: RunSetup) -> None:
        super().__init__(run)
        self._counts = ReadCounts(run.reference.catalog, MIN_UNIQUE_MAPQ)
        self.tallies = [self._counts.tally]

    def write(self, results: RunResults) -> None:
        results.strands = judge_strands(*self._counts.directions(), self.run.strandedness)
        self.run.folder.write_counts(self._counts.counts(results.strands.used))
        results.qc["assigned"] = self._counts.assigned()


class Counts(Product):
    name, collector = "counts", _Collector
    files = {"counts": "counts.npz"}

    def prepare(self, reference: Reference) -> None:
        count_index(reference.catalog)
