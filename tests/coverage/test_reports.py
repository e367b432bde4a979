"""The outputs that come from records: against Megadepth, and against pysam where it errs."""

import random
import re
from collections import Counter, defaultdict

import pysam
import pytest

import monorail
from monorail.errors import InputError
from monorail.store.output_tree import OutputTree
from monorail.store.run_reads import RunReads
from monorail.summarize import place_counts
from monorail.summarize.job import RunJob
from monorail.summarize.options import RunOptions
from monorail.summarize.run import summarize_run
from tests.support import oracles
from tests.support.sequenced import write_sequenced_bam
from tests.support.side_by_side import megadepth, ours

CONTIGS = {"1": 30_000, "MT": 8_192, "scaffold": 900}
EVERYTHING = "--alts --include-softclip --junctions --all-junctions --read-ends --frag-dist"


@pytest.fixture(scope="module")
def sequenced(tmp_path_factory):
    return write_sequenced_bam(tmp_path_factory.mktemp("sequenced"), CONTIGS, 1_500)


@pytest.fixture(scope="module")
def bam(sequenced):
    return sequenced[0]


def both(folder, bam, flags):
    return [tool(folder, bam, "--prefix", "o", *flags.split()) for tool in (ours, megadepth)]


def records(bam, skipped=260):
    with pysam.AlignmentFile(bam) as file:
        return [read for read in file if not read.flag & skipped]


def fragments(bam):
    by_name = defaultdict(list)
    for read in records(bam):
        by_name[read.query_name].append(read)
    return list(by_name.values())


def introns(read):
    found, position = [], read.reference_start
    for kind, length in read.cigartuples:
        if kind == pysam.CREF_SKIP:
            found.append((position, position + length))
        position += length * ("MIDNSHP=X"[kind] in "MDN=X")
    return found


def rewritten(bam, path, reads):
    with pysam.AlignmentFile(bam) as old, pysam.AlignmentFile(path, "wb", template=old) as new:
        for read in reads:
            new.write(read)
    return path


def one_read(folder, cigar, bases, *tags, start=11):
    cells = ["r", 0, "c", start, 60, cigar, "*", 0, 0, bases, "*", *tags]
    (folder / "r.sam").write_text("@SQ\tSN:c\tLN:900000\n" + "\t".join(map(str, cells)) + "\n")
    return folder / "r.sam"


def rows(table):
    return list(table.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "flags",
    [
        "--alts --require-mdz",
        "--alts --include-n --double-count --filter-out 4",
        "--alts --include-softclip --only-polya --filter-in 16",
        "--alts --include-softclip --only-polya --test-polya",
        "--alts --only-polya",
        "--all-junctions --add-chr-prefix human --head",
        "--all-junctions --read-ends --bigwig --min-unique-qual 4",
        "--read-ends --add-chr-prefix human --filter-out 20",
        "--ends --num-bases --head --filter-in 64",
        "--num-bases --auc",
    ],
)
def test_the_same_lines_as_megadepth(bam, tmp_path, flags):
    found, expected = both(tmp_path, bam, flags)
    assert found.stdout == expected.stdout
    assert found.files.keys() == expected.files.keys()
    for name, lines in expected.files.items():
        if not name.endswith((".bw", "coverage.tsv")):
            assert lines
            assert found.files[name] == lines, name


@pytest.mark.parametrize(
    ("flags", "has_names"),
    [
        ("--include-softclip --bigwig --min-unique-qual 10", True),
        ("--auc --min-unique-qual 4 --include-n", True),
        ("--auc --min-unique-qual 10 --double-count", False),
        ("--bigwig", False),
    ],
)
def test_names_where_mates_overlap(bam, tmp_path, flags, has_names):
    found, expected = (x.files["o.alts.tsv"] for x in both(tmp_path, bam, f"--alts {flags}"))
    assert sorted(found) == sorted(expected)
    assert any(line.split(",")[4] for line in found) == has_names


def test_names_need_both_mates_to_be_unique(bam, tmp_path):
    reads = records(bam)
    for read in reads:
        read.mapq = 60 if read.is_read1 else 3
    mixed = rewritten(bam, tmp_path / "x.bam", reads)
    found, theirs = both(tmp_path, mixed, "--alts --auc --min-unique-qual 10")
    assert not any(line.split(",")[4] for line in found.files["o.alts.tsv"])
    assert any(line.split(",")[4] for line in theirs.files["o.alts.tsv"])


def test_junctions_of_ordinary_pairs(bam, tmp_path):
    # Megadepth loses a pair whose mate with the negative length comes first.
    reads = [read for read in records(bam) if read.reference_start != read.next_reference_start]
    found, expected = both(tmp_path, rewritten(bam, tmp_path / "x.bam", reads), "--junctions")
    assert len(found.files["o.jxs.tsv"]) > 200
    assert found.files == expected.files


def test_real_star_output(airway, airway_reference, tmp_path):
    pair = tuple(sorted(airway.glob("SRR1039508_R?.fastq.gz")))
    job = RunJob(
        "s",
        "r",
        RunReads((pair,)),
        RunOptions.from_config({"keep_bam": True, "keep_variants": True}),
    )
    folder = summarize_run(job, airway_reference, OutputTree(tmp_path / "out"), threads=2)
    found, expected = both(tmp_path, folder.bam, EVERYTHING)
    for name, lines in expected.files.items():
        if name != "o.jxs.tsv":
            assert sorted(found.files[name]) == sorted(lines), name
    spliced = [pair for pair in fragments(folder.bam) if sum(len(introns(x)) for x in pair) > 1]
    assert len(found.files["o.jxs.tsv"]) == len(spliced)
    # Megadepth prints half of a pair whose mates start at one place, in the wrong order.
    in_full = "\n".join(found.files["o.jxs.tsv"])
    assert all(line in in_full for line in expected.files["o.jxs.tsv"])
    found, expected = both(tmp_path, folder.bam, "--alts --auc --min-unique-qual 10")
    assert sorted(found.files["o.alts.tsv"]) == sorted(expected.files["o.alts.tsv"])


def test_no_spliced_fragment_is_lost(bam, tmp_path):
    found, expected = both(tmp_path, bam, "--junctions --filter-out 388")
    firsts = [read for read in records(bam, 388) if len(introns(read)) > 1]
    assert sorted(line.split("\t")[4] for line in found.files["o.jxs.tsv"]) == sorted(
        read.cigarstring for read in firsts
    )
    assert len(expected.files["o.jxs.tsv"]) < len(firsts)


def test_qualities_are_printed_as_in_sam(bam, tmp_path):
    found, raw = (x.files["o.alts.tsv"] for x in both(tmp_path, bam, "--alts --print-qual"))
    expected = [
        f"{read.reference_id},{at},X,{read.query_sequence[i]},,{chr(33 + read.query_qualities[i])}"
        for read in records(bam)
        for i, at, base in read.get_aligned_pairs(matches_only=True, with_seq=True)
        if base.islower() and read.query_sequence[i] != "N"
    ]
    assert [line for line in found if ",X," in line] == expected
    assert [line for line in raw if ",X," in line] == [
        line[:-1] + chr(ord(line[-1]) - 33) for line in expected
    ]


def test_flags_work_on_their_own(bam, tmp_path):
    flags = "--read-ends --min-unique-qual 10 --include-softclip"
    found, theirs = both(tmp_path, bam, flags)
    starts = Counter((x.reference_id, x.reference_start + 1) for x in records(bam) if x.mapq >= 10)
    expected = [f"{list(CONTIGS)[c]}\t{at}\t{n}" for (c, at), n in sorted(starts.items())]
    assert found.files["o.starts.tsv"] == expected != theirs.files["o.starts.tsv"]
    clipped = sum(read.get_cigar_stats()[0][pysam.CSOFT_CLIP] for read in records(bam))
    assert found.files["o.softclip.tsv"][0] == f"{clipped} bases softclipped"
    assert theirs.files["o.softclip.tsv"][0] == "0 bases softclipped"


def test_order_and_format_do_not_matter(sequenced, tmp_path, monkeypatch):
    bam, fasta = sequenced
    expected = ours(tmp_path, bam, "--prefix", "o", *EVERYTHING.split())
    reads = records(bam, 0)
    random.Random(1).shuffle(reads)
    monkeypatch.setattr(place_counts, "BATCH_BYTES", 64)
    cram = tmp_path / "x.cram"
    oracles.run("samtools", "view", "-C", "-T", fasta, "-o", cram, bam)
    shuffled = rewritten(bam, tmp_path / "x.bam", reads)
    found = ours(tmp_path, shuffled, "--prefix", "o", *EVERYTHING.split())
    for name, lines in expected.files.items():
        assert sorted(found.files[name]) == sorted(lines), name
    for read in monorail.read_variants, monorail.read_junctions, monorail.read_alignment_ends:
        assert rows(read(shuffled)) == rows(read(cram, fasta=fasta)) == rows(read(bam))
    found = ours(tmp_path, cram, "--prefix", "o", "--fasta", fasta, *EVERYTHING.split())
    # CRAM has its own idea of which of two mates at one place is first, and keeps = and X as M.
    assert len(found.files["o.jxs.tsv"]) == len(expected.files.pop("o.jxs.tsv"))
    for name, lines in expected.files.items():
        assert found.files[name] == [re.sub(r"(?<=\d)[=X]", "M", line) for line in lines], name


@pytest.mark.parametrize(
    ("cigar", "bases", "md"),
    [
        *[("4M", "ACGT", md) for md in ("3", "5", "4A", "", "2^A2", "1?2", "9" * 40)],
        *[("2M1D2M", "ACGT", md) for md in ("4", "2A2", "2^2", "2^AC2", "1^A3")],
        ("4M", "*", "1A2"),
        ("2M1I2M", "*", "4"),
    ],
)
def test_a_record_that_contradicts_itself_is_refused(tmp_path, cigar, bases, md):
    sam = one_read(tmp_path, cigar, bases, f"MD:Z:{md}")
    with pytest.raises(InputError, match=r"r\.sam.*read 'r'"):
        ours(tmp_path, sam, "--alts", "--prefix", tmp_path / "o")
    assert not list(tmp_path.glob("o.*"))
    with pytest.raises(InputError, match="read 'r'"):
        monorail.read_variants(sam)


def test_a_cigar_longer_than_the_sequence_is_refused(bam, tmp_path):
    read = records(bam)[0]
    read.cigarstring, read.tags = "5M9000I5M", []
    with pytest.raises(InputError, match="does not fit its sequence"):
        ours(tmp_path, rewritten(bam, tmp_path / "x.bam", [read]), "--alts")


def test_without_md_tags_only_indels_are_known(tmp_path):
    sam = one_read(tmp_path, "2M1I1M2D1M", "ACGTA")
    found, expected = both(tmp_path, sam, "--alts")
    assert found.files == expected.files == {"o.alts.tsv": ["0,12,I,G,,", "0,13,D,2,,"]}
    with pytest.raises(InputError, match="no MD tag"):
        ours(tmp_path, sam, "--alts", "--require-mdz")


def test_a_read_with_more_operations_than_bam_can_count(tmp_path):
    sam = one_read(tmp_path, "1M1I1M3N" * 20_000 + "1M", "ACG" * 20_000 + "T", start=1)
    files = ours(tmp_path, sam, "--prefix", "o", "--alts", "--junctions").files
    assert files["o.alts.tsv"] == [f"0,{5 * i + 1},I,C,," for i in range(20_000)]
    spans = ",".join(f"{5 * i + 3}-{5 * i + 5}" for i in range(20_000))
    assert files["o.jxs.tsv"][0].split("\t")[5] == spans


def test_python_variants(bam):
    def variants(read):
        for i, at, base in read.get_aligned_pairs(matches_only=True, with_seq=True):
            if base.islower() and read.query_sequence[i] != "N":
                yield at, "X", read.query_sequence[i]
        at, i = read.reference_start, 0
        for number, length in read.cigartuples:
            kind = "MIDNSHP=X"[number]
            if kind in "ID":
                yield at, kind, read.query_sequence[i : i + length] if kind == "I" else str(length)
            at, i = at + length * (kind in "MDN=X"), i + length * (kind in "MIS=X")

    seen = [[(x.reference_name, *v) for x in pair for v in variants(x)] for pair in fragments(bam)]
    counts = Counter(variant for each in seen for variant in set(each))
    assert counts.total() < sum(map(len, seen))
    assert rows(monorail.read_variants(bam)) == sorted((*key, n) for key, n in counts.items())


def test_python_junctions_ends_and_fragments(bam, tmp_path):
    counts = defaultdict(lambda: [0, 0])
    for pair in fragments(bam):
        for intron in {(x.reference_name, *intron) for x in pair for intron in introns(x)}:
            counts[intron][pair[0].mapq < 10] += 1
    assert rows(monorail.read_junctions(bam)) == sorted((*key, *n) for key, n in counts.items())

    reads = [read for read in records(bam) if read.mapq >= 9]
    starts = Counter((read.reference_name, read.reference_start) for read in reads)
    ends = Counter((read.reference_name, read.reference_end - 1) for read in reads)
    expected = [(*key, starts[key], ends[key]) for key in sorted(starts | ends)]
    assert rows(monorail.read_alignment_ends(bam, min_mapq=9)) == expected

    found, theirs = (x.files["o.frags.tsv"] for x in both(tmp_path, bam, "--frag-dist"))
    lengths = monorail.read_fragment_lengths(bam)
    assert [f"{length}\t{n}" for length, n in lengths.items()] == found[:-6]
    assert sorted(found[:-6]) == sorted(theirs[:-6])


def test_python_tables_of_no_reads(bam):
    for name in "variants", "junctions", "alignment_ends", "fragment_lengths":
        assert len(getattr(monorail, f"read_{name}")(bam, filter_in=512)) == 0
    with pytest.raises(TypeError, match="filter_on"):
        monorail.read_variants(bam, filter_on=1)
