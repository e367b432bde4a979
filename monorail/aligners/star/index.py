"""STAR's index of the genome alone, with settings sized to that genome."""

import logging
import math
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from monorail.aligners.indexer import require_known_bases, run_indexer
from monorail.errors import ToolError
from monorail.formats.intervals import Contigs
from monorail.system.capacity import require_disk, require_memory
from monorail.system.tools import Need, Tool, require

log = logging.getLogger(__name__)

# Conda gets the version that Debian 12 has, which gave the tests' expected values for real reads.
STAR = Tool("STAR", "aligning reads", (2, 7, 9), "star=2.7.10b", "rna-star", need=Need.REQUIRED)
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
        """The value of limitGenomeGenerateRAM. It is below the peak, because STAR exceeds it."""
        sorting = max(self._table_bytes(self.bases) * 2 // 3, self.padded_bases)
        return 2 * self.padded_bases + sorting + _OVERHEAD

    def disk_bytes(self, known_bases: int) -> int:
        # The sorted suffixes are all on disk in 8-byte form before they are packed.
        return max(16 * known_bases, self._table_bytes(known_bases)) + self.padded_bases + _OVERHEAD

    def memory_bytes(self, known_bases: int) -> int:
        # While it builds, STAR holds both strands of the genome.
        return self._table_bytes(known_bases) + 2 * self.padded_bases + _OVERHEAD

    def _table_bytes(self, known_bases: int) -> int:
        """Return the size of the suffix array of both strands, plus that of the prefix table."""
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
    # Gaps take no room in the suffix array. Counting them would refuse a human genome in 32 GiB.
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
    _run_star(arguments, index, index)
    # STAR makes its files for their owner alone, whatever the umask says.
    for file in index.iterdir():
        if file.is_file():
            file.chmod(fasta.stat().st_mode & 0o777)


def add_junctions(base: Path, junctions: bytes, flank: int, index: Path, threads: int) -> None:
    """Insert the junctions into a copy of `base`. That takes minutes, and a new index an hour."""
    count = junctions.count(b"\n")
    with TemporaryDirectory(dir=index.parent) as folder:
        scratch = Path(folder)
        (scratch / "index").symlink_to(base)
        (scratch / "junctions.tsv").write_bytes(junctions)
        (scratch / "no-reads.fa").touch()
        arguments = (
            f"--runThreadN {threads} --genomeDir index --readFilesIn no-reads.fa --outSAMtype None "
            f"--sjdbFileChrStartEnd junctions.tsv --sjdbOverhang {flank} --sjdbInsertSave All "
            f"--limitSjdbInsertNsj {count + 1}"
        )
        _run_star(arguments.split(), scratch, scratch / "_STARgenome")
        (scratch / "_STARgenome").rename(index)
        # STAR makes the folder and its files for their owner alone, whatever the umask says.
        shutil.copymode(index.parent, index)
        for file in index.iterdir():
            shutil.copymode(scratch / "junctions.tsv", file)


def _run_star(arguments: list[str], folder: Path, index: Path) -> None:
    """Run STAR in `folder`, and raise ToolError unless it leaves a whole index in `index`."""
    status, failure = run_indexer([str(require(STAR).path), *arguments], folder)
    if status or not all((index / name).is_file() for name in LOADED_FILES):
        raise ToolError(f"STAR {failure}")
