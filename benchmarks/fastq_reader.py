"""Our FASTQ reader beside dnaio, both preparing paired reads for an aligner.

The job is to parse both files, check that the mates' names agree, count lengths, bases and
qualities by position, and produce FASTA. Both must give the same counts and the same bytes.
"""

import argparse
import hashlib
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import dnaio
import numpy as np
from xopen import xopen

from benchmarks.timing import WORK, compare_calls
from monorail.formats._reads import ReadTally
from monorail.formats.reads import read_lane

_BATCH = 1_000  # pairs; dnaio was fastest near this size
_BASE_CLASSES = bytes(b"ACGT".index(byte) if byte in b"ACGT" else 4 for byte in range(256))

Reader = Iterator[Sequence[bytes | bytearray]]  # the FASTA of each mate, batch by batch


def write_reads(path: Path, pairs: int, length: int, mate: int) -> None:
    rng = np.random.default_rng(mate)
    bases = rng.choice(np.frombuffer(b"ACGTN", np.uint8), (pairs, length), p=[0.249] * 4 + [0.004])
    qualities = rng.choice(np.frombuffer(b"F:,", np.uint8), (pairs, length), p=[0.9, 0.07, 0.03])
    with xopen(path, "wb", threads=0) as file:
        for number, read in enumerate(zip(bases, qualities, strict=True)):
            file.write(b"@SRR1.%d %d/%d\n%b\n+\n%b\n" % (number, number, mate, *map(bytes, read)))


def with_ours(paths: Sequence[Path], tally: ReadTally) -> Reader:
    return (batch.fasta for batch in read_lane(paths, tally))


def with_dnaio(paths: Sequence[Path], tally: ReadTally) -> Reader:
    """Count with NumPy, a batch at a time. This relies on equal lengths, which favours dnaio."""
    with dnaio.open(*paths, open_threads=0) as reader:
        pairs = iter(reader)
        while batch := list(islice(pairs, _BATCH)):
            yield [_tally_and_format(reads, tally) for reads in zip(*batch, strict=True)]


def _tally_and_format(reads: Sequence[dnaio.SequenceRecord], tally: ReadTally) -> bytes:
    tally.lengths[len(reads[0])] += len(reads)
    bases = "".join([read.sequence for read in reads]).encode().translate(_BASE_CLASSES)
    qualities = "".join([read.qualities for read in reads]).encode()
    for text, counts in (bases, tally.bases), (qualities, tally.qualities):
        values = np.frombuffer(text, np.uint8).reshape(len(reads), -1)
        used = counts[: values.shape[1]]
        cells = values + np.arange(0, used.size, used.shape[1])
        used += np.bincount(cells.ravel(), minlength=used.size).reshape(used.shape)
    return "".join([f">{read.id}\n{read.sequence}\n" for read in reads]).encode()


def parse_with_dnaio(paths: Sequence[Path]) -> None:
    with dnaio.open(*paths, open_threads=0) as reader:
        for _ in reader:
            pass


def drain(read, paths: Sequence[Path]) -> None:
    for _ in read(paths, ReadTally()):
        pass


def result_of(read, paths: Sequence[Path]) -> list[bytes]:
    tally, digests = ReadTally(), [hashlib.sha256() for _ in paths]
    for fasta in read(paths, tally):
        for digest, text in zip(digests, fasta, strict=True):
            digest.update(text)
    counts = tally.lengths, tally.bases, tally.qualities
    return [*(digest.digest() for digest in digests), *(each.tobytes() for each in counts)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=300_000)
    parser.add_argument("--length", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()

    folder = WORK / "fastq-reader" / f"{options.pairs}x{options.length}"
    folder.mkdir(parents=True, exist_ok=True)
    for ending in "fastq", "fastq.gz":
        paths = [folder / f"{mate}.{ending}" for mate in (1, 2)]
        for mate, path in enumerate(paths, 1):
            if not path.exists():
                write_reads(
                    draft := folder / f"draft.{ending}", options.pairs, options.length, mate
                )
                draft.rename(path)
        assert result_of(with_ours, paths) == result_of(with_dnaio, paths)
        contenders = {
            "monorail": partial(drain, with_ours, paths),
            "dnaio and NumPy": partial(drain, with_dnaio, paths),
            "dnaio, only parsing": partial(parse_with_dnaio, paths),
        }
        compare_calls(f"{options.pairs:,} pairs, .{ending}", contenders, options.repeats)


if __name__ == "__main__":
    main()
