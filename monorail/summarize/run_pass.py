"""The single pass: one scanner for all compiled tallies, and each chunk for all collectors."""

from collections.abc import Sequence

from monorail.aligners.interface import Alignments
from monorail.formats._scan import Scanner
from monorail.formats.bam import BamHeader
from monorail.summarize.products.interface import Product, RunResults, RunSetup


class RunPass:
    """The RecordSink of one run. After the last stream, call `write`."""

    def __init__(self, run: RunSetup, products: Sequence[Product]) -> None:
        self._collectors = [product.collector(run) for product in products]
        tallies = [tally for collector in self._collectors for tally in collector.tallies]
        self._scanner = Scanner(run.reference.catalog.contigs.lengths, tallies)

    def begin(
        self, header: BamHeader, numbers: Sequence[int] | None = None, *, collapsed: bool = False
    ) -> None:
        self._header, self._scanner.reads_are_collapsed = header, collapsed
        if numbers is not None:
            self._scanner.renumber(numbers)

    def add(self, records: memoryview) -> None:
        self._scanner.add(records)
        for collector in self._collectors:
            collector.add(self._header, records)

    @property
    def mapped_fragments(self) -> int:
        return self._scanner.primary_fragments

    def write(self, alignments: Alignments) -> RunResults:
        """Let each product write its files, and return what they found."""
        self._scanner.finish()
        results = RunResults(alignments, self._scanner)
        for collector in self._collectors:
            collector.write(results)
        return results
