"""The simulator's files, checked by plain string search and by real aligners and counters."""

import subprocess
from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pysam
import pytest

from monorail.aligners.build import build_reference
from monorail.errors import InputError
from monorail.simulate.study import simulate_study
from tests.support.simulations import (
    contents,
    fastq,
    genome_of,
    reverse_complement,
    table,
    transcripts_of,
)

TINY = {"genes": 12, "genome_length": 40_000, "runs": 1, "fragments": 1_000}
FLAWLESS = dict.fromkeys(
    ["error_rate", "indel_rate", "junk_share", "chimeric_share", "intronic_share"], 0
)


def reads_of(study):
    """The bases in each file of the first run."""
    return [[bases for _, bases, _ in fastq(path)] for path in study.runs["SIM001_01"].files]


def messengers_of(study):
    return [
        (gene, bases if strand == "+" else reverse_complement(bases))
        for gene, _, strand, _, bases in transcripts_of(study)
    ]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("genes", "length"), [(60, 300_000), (40, 100_000)])
def test_genome_has_the_awkward_features(tmp_path, seed, genes, length):
    study = simulate_study(tmp_path, seed=seed, genes=genes, genome_length=length, fragments=0)
    genome, transcripts = genome_of(study), transcripts_of(study)
    assert list(genome) == ["chr1", "chr2", "chrX", "chrY", "chrM"]
    assert sum(map(len, genome.values())) == length

    spans, motifs = {}, set()
    for gene, contig, strand, exons, _ in transcripts:
        spans[gene] = contig, exons[0][0], exons[-1][1]
        assert 0 <= exons[0][0] < exons[-1][1] <= len(genome[contig])
        for (_, start), (end, _) in pairwise(exons):
            motifs.add((strand, genome[contig][start : start + 2], genome[contig][end - 2 : end]))
    assert motifs == {("+", "GT", "AG"), ("-", "CT", "AC")}
    assert len(transcripts) > len(spans) == genes
    assert {contig for contig, _, _ in spans.values()} == set(genome)
    assert any(
        a[0] == b[0] and a[1] < b[2] and b[1] < a[2] for a, b in combinations(spans.values(), 2)
    )


@pytest.mark.parametrize(
    ("strandedness", "sense"), [("forward", 1), ("reverse", 0), ("unstranded", 0.5)]
)
def test_mates_face_each_other_on_the_right_strand(tmp_path, strandedness, sense):
    study = simulate_study(tmp_path, strandedness=strandedness, **TINY, **FLAWLESS)
    messengers = messengers_of(study)

    def fragment_length(first, second):
        for _, bases in messengers:
            start, end = bases.find(first), bases.find(reverse_complement(second))
            if 0 <= start <= end:
                return end + len(second) - start
        return None

    pairs = list(zip(*reads_of(study), strict=True))
    as_sense = [fragment_length(*pair) for pair in pairs]
    lengths = [n or fragment_length(*pair[::-1]) for n, pair in zip(as_sense, pairs, strict=True)]
    assert None not in lengths
    assert np.mean([n is not None for n in as_sense]) == pytest.approx(sense, abs=0.05)
    assert np.median(lengths) == pytest.approx(200, abs=10)
    assert 0.05 < np.mean(np.array(lengths) < 150) < 0.25


def test_truth_equals_a_search_for_each_fragment(tmp_path):
    """Overlapping genes, paralogs and isoforms explain some fragments twice, hence the bounds."""
    study = simulate_study(tmp_path, strandedness="forward", **TINY, **FLAWLESS)
    transcripts, least, most = transcripts_of(study), Counter(), Counter()
    for first, second in zip(*reads_of(study), strict=True):
        explanations = []
        for gene, contig, strand, exons, bases in transcripts:
            left, right = (first, second) if strand == "+" else (second, first)
            starts = bases.find(left), bases.find(reverse_complement(right))
            if min(starts) >= 0:
                joins = np.cumsum([end - start for start, end in exons])
                crossed = {
                    (contig, before[1] + 1, after[0], strand)
                    for join, (before, after) in zip(joins, pairwise(exons), strict=False)
                    if any(start < join < start + 75 for start in starts)
                }
                explanations.append({gene} | crossed)
        least.update(set.intersection(*explanations))
        most.update(set.union(*explanations))

    truth = dict(table(study.truth.gene_counts).to_numpy())
    assert sum(truth.values()) == 1_000
    truth |= {tuple(row[:4]): row[-1] for row in table(study.truth.junctions).to_numpy()}
    assert least.total() > 0.7 * most.total()
    for key in {*truth, *most}:
        assert least[key] <= truth.get(key, 0) <= most[key], key


def test_changed_genes_change_by_their_stated_amount(tmp_path):
    study = simulate_study(tmp_path, runs=6, paired=False, read_length=30, fragments=30_000)
    counts = table(study.truth.gene_counts).set_index("gene_id")
    means = counts.T.groupby(table(study.sheet).set_index("run").condition).mean()
    seen = np.log2(means.loc["treated"] / means.loc["control"])[means.min() > 30]
    stated = table(study.truth.changed_genes).set_index("gene_id").log2_fold_change
    assert len(stated) == 9
    assert stated.min() < 0 < stated.max()
    assert (seen - seen.median() - stated.reindex(seen.index, fill_value=0)).abs().max() < 0.75
    deep = counts.iloc[:, :3][means.loc["control"] > 500]
    assert (deep.var(axis=1) / deep.mean(axis=1)).median() > 3  # Counting noise alone gives 1.


@pytest.mark.parametrize(
    ("layout", "sizes"),
    [
        ({}, [25_000] * 2),
        ({"paired": False}, [25_000]),
        ({"unpaired_share": 0.1}, [22_500] * 2 + [2_500]),
    ],
)
def test_sheet_names_the_files_of_each_layout(tmp_path, layout, sizes):
    study = simulate_study(tmp_path, **TINY | {"fragments": 25_000}, read_length=40, **layout)
    row = table(study.sheet).iloc[0]
    files = [fastq(tmp_path / name) for name in row.filter(like="fastq").dropna()]
    assert [len(records) for records in files] == sizes
    assert len({name for records in files for name, _, _ in records}) == 25_000
    assert {len(part) for records in files for record in records for part in record[1:]} == {40}
    if len(files) > 1:
        assert [name for name, _, _ in files[0]] == [name for name, _, _ in files[1]]
    assert any("N" in bases for _, bases, _ in files[0])
    assert len({score for _, _, scores in files[0] for score in scores}) > 25
    assert table(study.truth.fragment_kinds).iloc[0, 1:].sum() == 25_000


def test_star_and_featurecounts_recover_the_truth(tmp_path):
    study = simulate_study(tmp_path / "study", runs=1, fragments=10_000, strandedness="reverse")
    annotations = {"A": study.annotation}
    built = build_reference(
        tmp_path / "ref", genome=study.genome, annotations=annotations, organism="x"
    )
    star = [
        "STAR",
        "--genomeDir",
        built.index,
        "--readFilesIn",
        *study.runs["SIM001_01"].files,
    ]
    star += ["--readFilesCommand", "gzip", "-dc", "--chimSegmentMin", "12"]
    count = ["featureCounts", "-p", "--countReadPairs", "-s2", "-M", "--fraction", "-o", "counts"]
    for command in (star, [*count, "-a", study.annotation, "Aligned.out.sam"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    counts = pd.read_csv(tmp_path / "counts", sep="\t", comment="#", index_col=0).iloc[:, -1]
    assert counts.corr(table(study.truth.gene_counts).set_index("gene_id").SIM001_01) > 0.95
    truth = table(study.truth.junctions)
    deep = {tuple(row) for row in truth[truth.SIM001_01 >= 10].iloc[:, :3].to_numpy()}
    found = pd.read_csv(tmp_path / "SJ.out.tab", sep="\t", header=None).iloc[:, :3].to_numpy()
    assert len(deep & set(map(tuple, found))) > 0.95 * len(deep) > 30

    with pysam.AlignmentFile(tmp_path / "Aligned.out.sam") as sam:
        reads = [read for read in sam if not read.is_secondary]
    assert 0.96 < len(reads) / 20_000 < 0.995
    assert 0.01 < np.mean([read.get_tag("NH") > 1 for read in reads]) < 0.5
    assert 0.002 < np.mean([read.get_tag("nM") for read in reads]) / 150 < 0.004
    for operation in "ID":
        assert 0.002 < np.mean([operation in read.cigarstring for read in reads]) < 0.006
    assert len((tmp_path / "Chimeric.out.junction").read_text().splitlines()) > 10


def test_reads_from_a_reference_lie_on_its_transcripts(tmp_path):
    source = simulate_study(tmp_path / "source", **TINY)
    annotations = {"A": source.annotation}
    built = build_reference(
        tmp_path / "ref", genome=source.genome, annotations=annotations, organism="x"
    )
    study = simulate_study(
        tmp_path / "study",
        reference=built,
        seed=9,
        runs=1,
        fragments=500,
        strandedness="forward",
        **FLAWLESS,
    )
    messengers = " ".join(bases for _, bases in messengers_of(source))
    first, second = reads_of(study)
    assert len(first) == 500
    assert all(read in messengers for read in [*first, *map(reverse_complement, second)])
    assert study.genome is None


def test_a_seed_decides_every_byte(tmp_path):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        simulate_study(tmp_path / name, seed=seed, **TINY)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert (tmp_path / "a/genome.fa").read_bytes() != (tmp_path / "c/genome.fa").read_bytes()


def test_repeating_does_no_work_and_restores_a_lost_file(tmp_path):
    study = simulate_study(tmp_path, **TINY)
    before, times = contents(tmp_path), {path: path.stat().st_mtime_ns for path in study.files}
    simulate_study(tmp_path, **TINY)
    assert times == {path: path.stat().st_mtime_ns for path in study.files}
    study.genome.unlink()
    simulate_study(tmp_path, **TINY)
    assert contents(tmp_path) == before


def test_other_settings_replace_only_what_was_simulated(tmp_path):
    simulate_study(tmp_path, **TINY)
    (tmp_path / "reads/notes.txt").write_text("mine")
    simulate_study(tmp_path, paired=False, **TINY)
    names = {path.name for path in (tmp_path / "reads").iterdir()}
    assert names == {"notes.txt", "SIM001_01.fastq.gz"}


def test_a_users_file_is_never_overwritten(tmp_path):
    (tmp_path / "samples.tsv").write_text("mine")
    with pytest.raises(InputError, match=r"samples\.tsv: exists"):
        simulate_study(tmp_path, **TINY)
    assert list(contents(tmp_path).values()) == [b"mine"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"runs": 0}, "runs setting is 0"),
        ({"seed": -1}, "seed setting"),
        ({"error_rate": float("nan")}, "error rate setting"),
        ({"noncanonical_share": 0.1}, "Only novel isoforms"),
        ({"genes": 1_000}, "do not fit"),
        ({"study": "../up"}, "cannot be used"),
        ({"paired": False, "unpaired_share": 0.1}, "third file"),
    ],
)
def test_bad_settings_are_refused_before_any_writing(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        simulate_study(tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()
