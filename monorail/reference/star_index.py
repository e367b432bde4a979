"""STAR's index of the genome alone, with settings sized to that genome."""

import logging
import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monorail.errors import ToolError
from monorail.formats.intervals import Contigs
from monorail.reference.indexer import require_known_bases, run_indexer
from monorail.system.capacity import require_disk, require_memory
from monorail.system.tools import STAR, require

log = logging.getLogger(__name__)

LOADED_FILES = ("Genome", "SA", "SAindex")

_DEFAULT_BIN_BITS = 18
_WINDOW_BIN_BITS, _BINS_PER_INTRON = 16, 9  # STAR's winBinNbits and winAnchorDistNbins
_HARMLESS_PADDING = 1 << 27
_OVERHEAD = 1 << 27
_SMALLER = "Or give --aligner hisat2, which needs about a fifth as much for a large genome."


@dataclass(frozen=True)
class IndexPlan:
    bases: int
    padded_bases: int
    prefix_length: int
    bin_bits: int

    @property
    def parameters(self) -> dict[str, int]:
        return {"genomeSAindexNbases": self.prefix_length, "genomeChrBinNbits": self.bin_bits}

    @property
    def sorting_limit(self) -> int:
        """STAR sorts in chunks sized to this and overshoots it, so it is set below the peak."""
        sorting = max(self._table_bytes(self.bases) * 2 // 3, self.padded_bases)
        return 2 * self.padded_bases + sorting + _OVERHEAD

    def disk_bytes(self, known_bases: int) -> int:
        # The sorted suffixes are all on disk in 8-byte form before they are packed.
        return max(16 * known_bases, self._table_bytes(known_bases)) + self.padded_bases + _OVERHEAD

    def memory_bytes(self, known_bases: int) -> int:
        # While it builds, STAR holds both strands of the genome.
        return self._table_bytes(known_bases) + 2 * self.padded_bases + _OVERHEAD

    def _table_bytes(self, known_bases: int) -> int:
        """The suffix array of both strands, and the table of every prefix up to the set length."""
        bits = max(32, self.padded_bases.bit_length()) + 1
        prefixes = (1 << 2 * (self.prefix_length + 1)) // 3
        return (2 * known_bases * bits + prefixes * (bits + 2)) // 8


def plan_index(contigs: Contigs) -> IndexPlan:
    lengths = np.array(contigs.lengths, np.int64)
    bases = int(lengths.sum())
    # STAR pads each contig to whole bins. Small bins save memory but shorten the longest intron
    # that it can find, so they shrink only until the padding is no larger than the genome.
    for bin_bits in range(_DEFAULT_BIN_BITS, 6, -1):
        padded = int(((lengths >> bin_bits) + 1).sum()) << bin_bits
        if padded - bases <= max(bases, _HARMLESS_PADDING):
            break
    prefix_length = min(14, max(1, int(math.log2(bases) / 2 - 1)))
    return IndexPlan(bases, padded, prefix_length, bin_bits)


def require_room_for_index(fasta: Path, plan: IndexPlan, folder: Path) -> None:
    # Gaps take no room in the suffix array, which decides whether a human genome fits in 32 GiB.
    known_bases = require_known_bases(fasta)
    purpose = f"Indexing {plan.bases:,} bases"
    require_memory(plan.memory_bytes(known_bases), purpose, _SMALLER)
    require_disk(plan.disk_bytes(known_bases), folder, purpose)


def build_index(fasta: Path, index: Path, plan: IndexPlan, threads: int) -> None:
    if plan.bin_bits < _WINDOW_BIN_BITS:
        log.warning(
            "The genome has so many short contigs that STAR will miss introns of more than about "
            f"{_BINS_PER_INTRON << plan.bin_bits:,} bases. Leave out short contigs to raise that."
        )
    index.mkdir()
    # STAR splits paths at spaces, so it runs in the index folder and gets relative ones.
    settings = {
        "runMode": "genomeGenerate",
        "runThreadN": threads,
        "genomeDir": ".",
        "genomeFastaFiles": os.path.relpath(fasta, index),
        "limitGenomeGenerateRAM": plan.sorting_limit,
        **plan.parameters,
    }
    arguments = [word for name, value in settings.items() for word in (f"--{name}", str(value))]
    status, failure = run_indexer([str(require(STAR).path), *arguments], index)
    if status or not all((index / name).is_file() for name in LOADED_FILES):
        raise ToolError(f"STAR {failure}")
    # STAR makes its files for their owner alone, whatever the umask says.
    for file in index.iterdir():
        if file.is_file():
            file.chmod(fasta.stat().st_mode & 0o777)
