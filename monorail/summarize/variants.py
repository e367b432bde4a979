"""Counting non-reference bases and indels by position and allele."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from monorail.formats._emitters import Names, count_lines
from monorail.formats.intervals import Contigs
from monorail.formats.variants import write_variants
from monorail.summarize._variants import VariantKeys
from monorail.summarize.place_counts import Counted, PlaceCounts, Places


class Variants:
    """Give `tally` to a Scanner, call `flush` after each chunk, and `finish` after the last."""

    def __init__(self, contigs: Contigs, scratch: Path | None = None) -> None:
        self._contigs = contigs
        places = Places(contigs.lengths)
        self.tally = VariantKeys(places)
        self._counts = PlaceCounts(places, scratch)

    def flush(self) -> None:
        self._counts.add(self.tally.take())

    def finish(self) -> None:
        self.flush()

    def counted(self) -> tuple[list[str], Iterator[Counted]]:
        """Return the sorted labels (kind, tab, allele), and the counts that refer to them."""
        labels = sorted(self.tally.labels)
        ranks = np.argsort([self.tally.labels[label] for label in labels])
        return labels, self._counts.windows(ranks)

    def write(self, path: Path, threads: int = 1) -> None:
        labels, windows = self.counted()
        contigs, alleles = Names(self._contigs.names), Names(labels)

        def as_text(rows: Counted) -> bytes:
            contig, position, label, reads = rows
            return count_lines(contigs, contig, position, reads, alleles, label)

        write_variants(path, windows, as_text, threads)
