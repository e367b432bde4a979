"""`--keep-variants`, tied to Megadepth's `--alts` on the kept BAM."""

import gzip
import random
from collections import Counter

import numpy as np
import pandas as pd
import pysam
import pytest

from monorail.errors import InputError
from monorail.formats.variants import read_variant_table
from monorail.store.output_tree import OutputTree
from monorail.summarize import place_counts
from monorail.summarize.job import RunJob
from monorail.summarize.options import RunOptions
from monorail.summarize.run import summarize_run
from tests.support.side_by_side import megadepth


@pytest.fixture(scope="module")
def folder(cli, study, reference, tmp_path_factory):
    out, (run, reads) = tmp_path_factory.mktemp("variants"), next(iter(study.runs.items()))
    places = [f"--reference={reference.path}", f"--out={out}", f"--study={study.study}"]
    files = [f"--reads={path}" for path in reads.files]
    cli("sample", run, *files, *places, "--cores=1", "--keep-bam", "--keep-variants")
    return OutputTree(out).run(study.study, run)


def test_the_table_is_megadepths_lines_with_mates_counted_once(folder, tmp_path):
    def alts(bam):
        lines = megadepth(tmp_path, bam, "--alts", "--prefix", "o").files["o.alts.tsv"]
        return [tuple(line.split(",")[:4]) for line in lines]

    # Megadepth does not say whose line is whose, so each fragment gets a contig of its own.
    with pysam.AlignmentFile(folder.bam) as file:
        names, reads = file.references, [read for read in file if not read.flag & 260]
    owners = sorted({(read.query_name, read.reference_id) for read in reads})
    numbers = {owner: number for number, owner in enumerate(owners)}
    header = {"SQ": [{"SN": f"f{number}", "LN": 2**28} for number in numbers.values()]}
    with pysam.AlignmentFile(tmp_path / "apart.bam", "wb", header=header) as apart:
        for read in reads:
            own = read.to_dict() | {"ref_name": f"f{numbers[read.query_name, read.reference_id]}"}
            apart.write(pysam.AlignedSegment.from_dict(own | {"next_ref_name": "="}, apart.header))
    lines = alts(tmp_path / "apart.bam")
    assert len(lines) == len(alts(folder.bam)) > 100
    counts = Counter((owners[int(n)][1], int(at), *rest) for n, at, *rest in set(lines))
    expected = [(names[contig], *rest, n) for (contig, *rest), n in sorted(counts.items())]
    table = pd.concat(read_variant_table(folder.variants))
    assert list(table.itertuples(index=False, name=None)) == expected
    assert folder.variants.name in folder.manifest.files
    indels = pd.concat(read_variant_table(folder.variants, "ID"))
    assert len(indels) == sum(row[2] != "X" for row in expected)


def test_the_bytes_do_not_depend_on_cores(folder, study, reference, tmp_path, monkeypatch):
    monkeypatch.setattr(place_counts, "BATCH_BYTES", 64)
    run, reads = next(iter(study.runs.items()))
    job = RunJob(study.study, run, reads, RunOptions.from_config({"keep_variants": True}))
    again = summarize_run(job, reference, OutputTree(tmp_path), threads=4)
    assert again.variants.read_bytes() == folder.variants.read_bytes()
    assert gzip.decompress(again.variants.read_bytes()).startswith(b"#contig\tposition\t")


@pytest.mark.parametrize("lost", [28, 100])
def test_a_cut_table_is_refused(folder, tmp_path, lost):
    (tmp_path / "cut.gz").write_bytes(folder.variants.read_bytes()[:-lost])
    with pytest.raises(InputError, match="damaged"):
        list(read_variant_table(tmp_path / "cut.gz"))


def test_counts_merge_across_batches_and_windows(monkeypatch):
    monkeypatch.setattr(place_counts, "BATCH_BYTES", 800)
    rng, places = random.Random(5), place_counts.Places([2**31 - 1, 5, 2**31 - 1])
    spots = [(c, rng.randrange(places.lengths[c]), rng.randrange(3)) for c in [0, 1, 2] * 50]
    events, counts = rng.choices(spots, k=3_000), place_counts.PlaceCounts(places)
    for contig, position, label in events:
        counts.add(
            np.int64(places.offsets[contig] + position << places.label_bits | label).tobytes()
        )
    found = [row for window in counts.windows() for row in zip(*window, strict=True)]
    assert found == sorted((*spot, n) for spot, n in Counter(events).items())
