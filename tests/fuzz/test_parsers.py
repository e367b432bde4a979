"""Seeded mutations of good input: each must give a result or a clear error, and never a crash.

`make fuzz` runs these under AddressSanitizer, and FUZZ_ROUNDS sets how many there are.
"""

import ctypes
import gzip
import io
import os
import random
import re
import struct
import zlib
from collections import Counter
from contextlib import redirect_stdout, suppress

import numpy as np
import pytest

from monorail.aligners._duplicates import DistinctReads, ReadTable
from monorail.aligners.star._copies import TOTALS, CopyCounter
from monorail.coverage.alignments import scan
from monorail.coverage.options import ReadFilter, Reports, Request
from monorail.coverage.outputs import Outputs
from monorail.coverage.reports import open_reports
from monorail.errors import DamagedData, InputError
from monorail.formats import bgzf
from monorail.formats._reads import ReadTally
from monorail.formats._scan import Scanner
from monorail.formats.bam import BamReader
from monorail.formats.bigwig._decode import decode_sections
from monorail.formats.bigwig.reader import BigWig
from monorail.formats.bigwig.writer import BigWigWriter
from monorail.formats.intervals import Contigs, Intervals
from monorail.formats.reads import read_lane
from monorail.formats.steps import STEP
from monorail.reference.build_catalog import build_catalog
from monorail.summarize.read_counts import ReadCounts
from monorail.summarize.tracks import walk
from tests.support import oracles
from tests.support.alignments import random_fragments, write_bam

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "300"))
CONTIGS = Contigs(("a", "b"), (9_000, 4_096))
EDGES = [0, 1, 2, 31, 32, 255, 4_095, 4_096, 65_535, 2**28, 2**31 - 1, 2**31, 2**32 - 1]


def mutants(original, *, changes=3, resize=True):
    for seed in range(ROUNDS):
        rng, data = random.Random(seed), bytearray(original)
        for _ in range(rng.randint(1, changes)):
            place, kind = rng.randrange(max(1, len(data) - 3)), rng.randrange(6 if resize else 3)
            if kind == 0:
                data[place : place + 4] = struct.pack("<I", rng.choice(EDGES))
            elif kind == 1:
                data[place : place + 1] = rng.randbytes(1)
            elif kind == 2:
                data[place : place + 1] = bytes(
                    b ^ 1 << rng.randrange(8) for b in data[place : place + 1]
                )
            elif kind == 3:
                del data[place : place + rng.choice([1, 4, 10**6])]
            else:
                data[place:place] = rng.choice(
                    [b"\n", b"\0", b"^", b"9999999999", data[:place][-30:]]
                )
        yield bytes(data)


def exactly(data):
    """In an allocation with no slack, so that reading one byte too many is caught."""
    return memoryview((ctypes.c_ubyte * len(data)).from_buffer_copy(data)).cast("B")


def assert_both_outcomes(successes, tried=ROUNDS):
    assert 0 < successes < tried, "the mutations are too mild or too wild to test anything"


@pytest.fixture(scope="module")
def bam(tmp_path_factory):
    """With MD tags, and tags of every type."""
    folder = tmp_path_factory.mktemp("fuzz")
    lengths = dict(zip(CONTIGS.names, CONTIGS.lengths, strict=True))
    reads = [read for fragment in random_fragments(1, lengths, 12) for read in fragment]
    for read in reads[::3]:
        read.tags = f"XA:A:x XF:f:1.5 XB:B:s,1,2 XH:H:1A XI:i:70000 XS:A:+ {read.tags}"
    rng, fasta = random.Random(1), folder / "genome.fa"
    fasta.write_text(
        "".join(f">{n}\n{''.join(rng.choices('AAAAAAC', k=size))}\n" for n, size in lengths.items())
    )
    (folder / "md.sam").write_text(
        oracles.run("samtools", "calmd", write_bam(folder / "a.bam", lengths, reads), fasta)
    )
    oracles.run("samtools", "view", "-o", folder / "md.bam", folder / "md.sam")
    return (folder / "md.bam").read_bytes()


def records_of(bam):
    data = b"".join(BamReader(iter([gzip.decompress(bam)])))
    while data:
        size = 4 + int.from_bytes(data[:4], "little")
        yield data[:size]
        data = data[size:]


def scan_for_everything(chunks, contigs, folder, **flags):
    wanted = dict.fromkeys(["frag_dist", "junctions", "all_junctions", "read_ends", "alts"], True)
    request = Request("", reports=Reports(**wanted, num_bases=True, ends=True, **flags))
    with redirect_stdout(io.TextIOWrapper(io.BytesIO())), Outputs(str(folder / "out")) as outputs:
        reports = open_reports(request, contigs, outputs)
        for track in scan(chunks, contigs, ReadFilter(0, 0, 10), reports).values():
            walk(track, bigwig=io.BytesIO())


@pytest.mark.parametrize("flags", [{"print_qual": True}, {"only_polya": True}])
def test_single_bam_records(bam, tmp_path, flags):
    (gtf := tmp_path / "a.gtf").write_text('a\t.\texon\t1\t9000\t.\t+\t.\tgene_id "g";\n')
    counts = ReadCounts(build_catalog(tmp_path / "catalog", CONTIGS, "human", {"A": gtf}), 10)
    records, successes = list(records_of(bam)), 0
    streams = [mutants(record) for record in records]
    for number in range(ROUNDS):
        # All streams advance, so that each round has a seed of its own.
        mutant = [next(stream) for stream in streams][number % len(records)]
        if number % 2:  # A record that is too short for its fields, yet has the size it claims.
            mutant = struct.pack("<I", max(0, len(mutant) - 4)) + mutant[4:]
        chunks = [exactly(each) for each in (*records[:4], mutant, *records[4:8])]
        with suppress(DamagedData):
            scanner = Scanner(CONTIGS.lengths, [counts.tally])
            for chunk in chunks:
                scanner.add(chunk)
            scanner.finish()
            scan_for_everything(chunks, CONTIGS, tmp_path, include_softclip=True, **flags)
            successes += 1
    assert_both_outcomes(successes)


def test_inflated_bam_with_its_header(bam, tmp_path):
    successes = 0
    for mutant in mutants(gzip.decompress(bam)):
        with suppress(DamagedData):
            reader = BamReader(iter([mutant[:700], mutant[700:]]))
            scan_for_everything(map(exactly, reader), reader.header.contigs, tmp_path)
            successes += 1
    assert_both_outcomes(successes)


def test_damaged_bgzf_never_gives_other_content(bam):
    refusals = 0
    for mutant in mutants(bam):
        try:
            assert b"".join(bgzf.inflate(io.BytesIO(mutant))) == gzip.decompress(bam)
        except DamagedData:
            refusals += 1
    assert refusals > ROUNDS / 2


@pytest.fixture(scope="module")
def bigwig():
    steps = np.array([(n // 40, n % 40 * 50, n % 40 * 50 + 30, n % 7 + 1) for n in range(80)], STEP)
    file = io.BytesIO()
    writer = BigWigWriter(file, CONTIGS)
    for first in range(0, len(steps), 10):
        writer.add(steps[first : first + 10])
    writer.finish()
    return file.getvalue(), steps


def test_one_change_to_a_bigwig_never_gives_other_values(bigwig):
    content, steps = bigwig
    region, successes = Intervals(np.array([1], np.int32), np.array([700]), np.array([1_100])), 0
    wanted = {step for step in steps.tolist() if step[0] == 1 and 700 <= step[1] < 1_100}
    for mutant in mutants(content, changes=1):
        with suppress(InputError):
            track = BigWig(io.BytesIO(mutant), "mutant")
            assert wanted <= {step for chunk in track.steps(region) for step in chunk.tolist()}
            assert np.concatenate(list(track.steps())).tolist() == steps.tolist()
            successes += 1
    assert_both_outcomes(successes)


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_inflated_bigwig_sections(bigwig, kind):
    inflater = zlib.decompressobj()
    section = bytearray(inflater.decompress(bigwig[0][bigwig[0].index(b"\x78\x01") :]))
    if kind > 1:
        starts = [[n * 50] if kind == 2 else [] for n in range(10)]
        items = b"".join(struct.pack(f"<{len(start)}If", *start, 2.0) for start in starts)
        section[12:21], section[24:] = struct.pack("<IIB", 50, 30, kind), items
    bounds, successes = np.array([[0, 0, 500]], np.uint32), 0
    for mutant in mutants(section):
        with suppress(DamagedData):
            steps = decode_sections([exactly(mutant)], bounds)
            edges = [0, *(edge for step in steps.tolist() for edge in step[1:3]), 500]
            assert edges == sorted(edges)
            successes += 1
    assert_both_outcomes(successes)


def test_fastq(tmp_path):
    fastq = b"".join(b"@r%d/1 x\nACGTNacgt\n+\nIIII#5~!I\n" % number for number in range(5))
    paths, successes = [tmp_path / "1.fq", tmp_path / "2.fq"], 0
    paths[1].write_bytes(fastq)
    for number, mutant in enumerate(mutants(fastq)):
        paths[0].write_bytes(mutant)
        with suppress(InputError):
            for batch in read_lane(paths[: 1 + number % 2], ReadTally()):
                assert all(fasta.count(b"\n") == 2 * batch.fragments for fasta in batch.fasta)
            successes += 1
    assert_both_outcomes(successes)


def collapsed_and_expanded(first, second, mates, capacity, hash_mask):
    """Each read that went through the table, as (name, bases of each mate)."""
    table, stop, names, found = ReadTable(mates, capacity, hash_mask), (0, 0), b"", Counter()
    while stop:
        stop = table.add(exactly(first), exactly(second), stop)
        while table.has_more:
            _, *fasta, more_names = table.take(100)
            names += more_names
            lines = [bytes(each).split(b"\n") for each in fasta[:mates]]
            for title, *bases in zip(lines[0][:-1:2], *(m[1::2] for m in lines), strict=True):
                copies, _, rest = title[1:].partition(b":")
                own = [rest] if copies == b"1" else names[int(rest) :].split(b"\n")[: int(copies)]
                found.update((name, *bases) for name in own)
        table.clear()
    return found


@pytest.mark.parametrize("mates", [1, 2])
def test_collapsing_loses_and_changes_no_read(mates):
    rng, successes = random.Random(1), 0
    pool = [b"", b"A", b"AAAA", b"acgtN", b"ACGT" * 163, b"N" * 652]  # up to the longest
    names = [b"r%d" % number for number in range(20)] + [b"", b"r" * 255]
    fasta = [b"".join(b">%s\n%s\n" % (name, rng.choice(pool)) for name in names) for _ in "12"]
    for number, mutant in enumerate(mutants(fasta[0])):
        first, second = (mutant, fasta[1]) if number % 2 or mates == 1 else (fasta[1], mutant)
        with suppress(ValueError):
            DistinctReads(4).add(exactly(first), exactly(second))
        try:
            limits = rng.choice([0, 2_000, 10**6]), rng.choice([0, 2**32 - 1])
            found = collapsed_and_expanded(first, second, mates, *limits)
        except ValueError as error:
            if "expected FASTA" in str(error):
                continue
            raise
        reads = [re.findall(rb"(?s).(.*?)\n(.*?)\n", each) for each in (first, second)]
        pairs = zip(*reads[:mates], strict=False)
        assert found == Counter((pair[0][0], *(bases for _, bases in pair)) for pair in pairs)
        successes += 1
    assert_both_outcomes(successes)


def test_counting_copies(tmp_path):
    alignments = [
        "3:0 99 a 10 255 5M20N2M1I2M1D2M30N4M = 20 0 * * NH:i:1 nM:i:1 jM:B:c,1,22",
        "3:0 147 a 12 255 3M20N9M = 10 0 * * NH:i:1 nM:i:1 jM:B:c,1",
        f"65535:9 256 b 1 3 {'1M9N' * 64}1M * 0 0 * * NH:i:2 nM:i:0 jM:B:c{',0' * 64}",
        "1:read 0 b 1 255 2S9M * 0 0 * * NH:i:1 nM:i:300 jM:B:c,-1",
        "2:70 77 * 0 0 * * 0 0 * * NH:i:0 nM:i:0 uT:A:3",
    ]
    lines = ["@SQ SN:a LN:9000", "@SQ SN:b LN:4096", *alignments]
    (tmp_path / "a.sam").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    oracles.run("samtools", "view", "-o", tmp_path / "a.bam", tmp_path / "a.sam")
    records, successes = list(records_of((tmp_path / "a.bam").read_bytes())), 0
    counter = CopyCounter()
    counter.add(b"".join(records))
    assert counter.totals[:, TOTALS.index("mismatches")].tolist() == [301, 303]

    for record in records:
        for number, mutant in enumerate(mutants(record)):
            if number % 2:  # too short for its fields, yet of the size it claims
                mutant = struct.pack("<I", max(0, len(mutant) - 4)) + mutant[4:]
            with suppress(DamagedData):
                counter = CopyCounter()
                for chunk in records[0], mutant, records[1]:
                    counter.add(exactly(chunk))
                assert (counter.totals[1] >= counter.totals[0]).all()
                successes += 1
    assert_both_outcomes(successes, ROUNDS * len(records))
