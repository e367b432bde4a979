import random
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import oracles
from tests.support.alignments import naive_depths, random_fragments, write_bam

CONTIGS = {"1": 30_000, "bare": 2_500, "MT": 8_192, "scaffold": 900}


@dataclass
class Data:
    fragments: list
    depths: dict
    regions: list
    bam: Path  # sorted, without an index
    bed: Path  # unsorted and overlapping
    bigwig: Path  # Megadepth's

    contigs = CONTIGS

    @property
    def reads(self):
        return [read for fragment in self.fragments for read in fragment]


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("engine"), random.Random(7)
    covered = {name: length for name, length in CONTIGS.items() if name != "bare"}
    fragments = random_fragments(7, covered, 1_500)
    reads = [read for fragment in fragments for read in fragment]
    bam = write_bam(folder / "reads.bam", CONTIGS, reads, sort=True)
    regions = []
    for contig in rng.choices(["MT", "scaffold", "1", "1"], k=200):
        start = rng.randrange(CONTIGS[contig] - 1)
        regions.append((contig, start, min(start + rng.choice([1, 30, 4_000]), CONTIGS[contig])))
    bed = folder / "regions.bed"
    bed.write_text("".join(f"{contig}\t{start}\t{end}\n" for contig, start, end in regions))
    oracles.run("megadepth", bam, "--bigwig", "--prefix", folder / "theirs")
    return Data(
        fragments, naive_depths(CONTIGS, fragments), regions, bam, bed, folder / "theirs.all.bw"
    )
