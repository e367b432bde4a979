"""A toy run product: the number of mapped records of each mapping quality, in plain Python."""

import struct
from collections import Counter

from monorail.summarize.products.interface import Collector, Option, Product


class _Collector(Collector):
    def __init__(self, run):
        super().__init__(run)
        self._records = Counter()

    def add(self, header, records):
        at = 0
        while at < len(records):
            size, mapq, flag = struct.unpack_from("<I9xB4xH", records, at)
            if not flag & 4:
                self._records[mapq] += 1
            at += 4 + size

    def write(self, results):
        rows = (f"{mapq}\t{count}\n" for mapq, count in sorted(self._records.items()))
        (self.run.folder.path / "mapq.tsv").write_text("".join(rows))


class MappingQualities(Product):
    name, collector = "mapq", _Collector
    version = 1
    option = Option("count_mapq", "Also count the records of each mapping quality.")
    files = {"mapq": "mapq.tsv"}
    needs_every_read = True
