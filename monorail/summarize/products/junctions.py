"""The run's splice junctions, as a binary table and as SJ.out.tab.

This product has no tally, because the aligner reports the junctions.
"""

from monorail.aligners.junction_rows import format_rows, junction_table
from monorail.summarize.products.interface import Collector, Product, RunResults


class _Collector(Collector):
    def write(self, results: RunResults) -> None:
        rows, reference = results.alignments.junctions, self.run.reference
        table = junction_table(rows, reference)
        self.run.folder.write_junctions(table)
        self.run.folder.write_junction_text(format_rows(rows, reference.catalog.contigs))
        results.qc["junctions"] = len(table)
        results.qc["junction_reads"] = table.unique_reads.sum() + table.multi_reads.sum()


class Junctions(Product):
    name, collector = "junctions", _Collector
    files = {"junctions": "junctions.npz", "junction_table": "SJ.out.tab.gz"}
