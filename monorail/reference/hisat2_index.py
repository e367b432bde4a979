"""HISAT2's index of the genome alone: no splice sites, exons or variants."""

import os
from pathlib import Path

from monorail.errors import ToolError
from monorail.reference.indexer import require_known_bases, run_indexer
from monorail.system.capacity import require_disk, require_memory
from monorail.system.tools import HISAT2, require

PREFIX = "genome"

_PARTS = 8
_OVERHEAD = 1 << 27


def hisat2_program(name: str) -> Path:
    """One of the programs that are installed beside the `hisat2` script."""
    return require(HISAT2).path.resolve().with_name(name)


def is_large(index: Path) -> bool:
    """Past 4 billion bases, the index has 64-bit numbers and needs a program of its own."""
    return (index / f"{PREFIX}.1.ht2l").exists()


def require_room_for_index(fasta: Path, bases: int, folder: Path) -> None:
    needed = 2 * require_known_bases(fasta) + _OVERHEAD
    purpose = f"Indexing {bases:,} bases with HISAT2"
    require_memory(needed, purpose)
    require_disk(needed, folder, purpose)


def build_index(fasta: Path, index: Path, threads: int) -> None:
    index.mkdir()
    # It splits paths at commas, so it runs in the index folder and gets relative ones.
    arguments = ["--quiet", "-p", str(threads), os.path.relpath(fasta, index), PREFIX]
    status, failure = run_indexer([str(hisat2_program("hisat2-build")), *arguments], index)
    if status or len(list(index.glob(f"{PREFIX}.?.ht2*"))) != _PARTS:
        raise ToolError(f"HISAT2 {failure}")
