"""`--keep-variants`: a table of mismatches and indels, counted by position and allele."""

from monorail.formats.bam import BamHeader
from monorail.summarize import variants
from monorail.summarize.products.interface import Collector, Option, Product, RunResults, RunSetup


class _Collector(Collector):
    def __init__(self, run: RunSetup) -> None:
        super().__init__(run)
        self._variants = variants.Variants(run.reference.catalog.contigs, run.scratch)
        self.tallies = [self._variants.tally]

    def add(self, header: BamHeader, records: memoryview) -> None:
        self._variants.flush()

    def write(self, results: RunResults) -> None:
        self._variants.finish()
        self._variants.write(self.run.folder.variants, self.run.threads)


class Variants(Product):
    name, collector = "variants", _Collector
    option = Option("keep_variants", "Also keep counts of mismatches and indels.")
    files = {"variants": "variants.tsv.gz"}
    tags = ("MD",)
