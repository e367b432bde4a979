"""Simulated cohorts and true alignments, checked read by read with pysam and samtools."""

import re
import subprocess
from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pysam
import pytest

from monorail.aligners.build import build_reference
from monorail.simulate.settings import COHORT
from monorail.simulate.study import simulate_study
from tests.support.simulations import (
    contents,
    fastq,
    genome_of,
    reverse_complement,
    table,
    transcripts_of,
)

SMALL = COHORT | {"genes": 20, "genome_length": 80_000, "runs": 2, "fragments": 1_500}
# Variants so dense that reads often start in one, or have several.
DENSE = {"snv_rate": 0.01, "variant_indel_rate": 0.002, "error_rate": 0, "chimeric_share": 0.1}


def records_of(study, run):
    """Each true alignment, with its FASTQ record."""
    reads = study.runs[run]
    pairs = [
        r for files in reads.pairs for pair in zip(*map(fastq, files), strict=True) for r in pair
    ]
    singles = [record for path in reads.singles for record in fastq(path)]
    with pysam.AlignmentFile(study.true_alignments(run)) as bam:
        return list(zip(bam, pairs + singles, strict=True))


def haplotypes_of(study, run, genome):
    """For haplotypes 1 and 2, what stands in place of each changed base of the genome."""
    haplotypes = {1: {}, 2: {}}
    for site in pysam.VariantFile(study.variants) if study.variants else ():
        assert genome[site.contig][site.start : site.stop] == site.ref != site.alts[0]
        for own, allele in zip(haplotypes.values(), site.samples[run]["GT"], strict=True):
            if allele:
                own |= {(site.contig, at): "" for at in range(site.start, site.stop)}
                own[site.contig, site.start] = site.alts[0]
    return haplotypes


def rebuild(read, genome, changes):
    """A pattern for the read's bases, and how many of its I and D no variant explains."""
    contig, at, pattern, unexplained = read.reference_name, read.reference_start, "", 0

    def allele(place):
        return changes.get((contig, place), genome[contig][place])

    for operation, length in read.cigartuples:
        letter = "MIDNS"[operation]
        if letter == "M":
            pattern += "".join(allele(place)[:1] or "!" for place in range(at, at + length))
        elif letter == "I" and len(allele(at - 1)) == 1 + length:
            pattern += allele(at - 1)[1:]
        elif letter in "IS":
            pattern += "." * length
            unexplained += letter == "I"
        elif letter == "D":
            unexplained += any(map(allele, range(at, at + length)))
        at += length * (letter in "MDN")
    return pattern, unexplained


def compare(study, genome, run):
    """Per mapped read: the record, where it differs from its rebuilt self, and stray indels."""
    haplotypes = haplotypes_of(study, run, genome)
    for read, (name, bases, _) in records_of(study, run):
        assert name == f"@{read.query_name}"
        if read.is_mapped:
            own = haplotypes[read.get_tag("HP") if study.variants else 1]
            pattern, unexplained = rebuild(read, genome, own)
            pattern = reverse_complement(pattern) if read.is_reverse else pattern
            pairs = enumerate(zip(pattern, bases, strict=True))
            yield read, [at for at, (a, b) in pairs if a not in (".", b)], unexplained


def introns_of(read):
    at = read.reference_start
    for operation, length in read.cigartuples:
        if operation == pysam.CREF_SKIP:
            yield read.reference_name, at + 1, at + length
        at += length * ("MIDNS"[operation] in "MDN")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    settings = COHORT | {"runs": 20, "fragments": 6_000, "paired": False, "noncanonical_share": 0.3}
    return simulate_study(tmp_path_factory.mktemp("cohort"), **settings)


@pytest.mark.parametrize(
    "layout",
    [
        {"read_length": 50, "unpaired_share": 0.2},
        {"read_length": 250, "paired": False, "strandedness": "reverse"},
        {"read_length": 25, "snv_rate": 0},
    ],
)
def test_genome_variants_and_cigar_give_every_base(tmp_path, layout):
    study = simulate_study(tmp_path, **SMALL | DENSE | {"indel_rate": 0} | layout)
    reads, wrong, unexplained = zip(*compare(study, genome_of(study), "SIM001_02"), strict=True)
    assert not any(wrong)
    assert not any(unexplained)
    assert set("MIDNS") <= set("".join(read.cigarstring for read in reads))


@pytest.mark.parametrize("variants", [{}, {"snv_rate": 0, "variant_indel_rate": 0}])
def test_the_sequencers_indels_are_in_the_cigar(tmp_path, variants):
    study = simulate_study(tmp_path, **SMALL | DENSE | {"indel_rate": 0.002} | variants)
    reads, wrong, unexplained = zip(*compare(study, genome_of(study), "SIM001_01"), strict=True)
    assert not any(wrong)
    assert np.mean(np.array(unexplained) > 0) == pytest.approx(0.002 * 75, rel=0.2)
    for read in reads:
        assert re.fullmatch("S?M(.*M)?S?", letters := re.sub(r"\d", "", read.cigarstring))
        assert all(a != b for a, b in pairwise(letters))


def test_errors_have_the_stated_rate_and_growth(cohort):
    wrong = [at for _, at, _ in compare(cohort, genome_of(cohort), "SIM001_07")]
    by_base = np.bincount(np.concatenate(wrong).astype(int)) / len(wrong)
    assert by_base.mean() == pytest.approx(0.008 + 0.0002, rel=0.06)
    assert by_base[50:].sum() / by_base[:25].sum() == pytest.approx(5 ** (2 / 3), rel=0.15)


def test_reads_from_real_sequence_are_rebuilt_too(tmp_path, airway_reference):
    settings = COHORT | {"runs": 1, "fragments": 2_000, "error_rate": 0}
    study = simulate_study(tmp_path, reference=airway_reference, **settings)
    genome = {"chr1": airway_reference.sequence(0, 0, 10**7).decode()}
    assert not any(wrong for _, wrong, _ in compare(study, genome, "SIM001_01"))
    novel = table(study.truth.junctions).query("annotated == 0")
    sites = Counter(
        genome["chr1"][start - 1 : start + 1] + genome["chr1"][end - 2 : end]
        for start, end in zip(novel.start, novel.end, strict=True)
    )
    assert sites["GTAG"] + sites["CTAC"] > 0.8 * len(novel) > 5


def test_tables_equal_a_count_from_the_bam(tmp_path):
    study = simulate_study(tmp_path, **SMALL | DENSE | {"indel_rate": 0.002, "unpaired_share": 0.2})
    genes = table(study.truth.gene_counts).set_index("gene_id")
    junctions = table(study.truth.junctions).set_index(["chromosome", "start", "end"])
    for run, kinds in table(study.truth.fragment_kinds).set_index("run").iterrows():
        reads, features = [read for read, _ in records_of(study, run)], defaultdict(set)
        for read in reads:
            if read.has_tag("GX"):
                features[read.query_name] |= {read.get_tag("GX"), *introns_of(read)}
        counted = Counter(feature for own in features.values() for feature in own)
        assert counted == +Counter(genes[run].to_dict() | junctions[run].to_dict())
        assert len({read.query_name for read in reads if read.is_unmapped}) == kinds.junk
        clipped = [read for read in reads if re.search(r"\d\dS", read.cigarstring or "")]
        assert len(clipped) == kinds.chimeric


@pytest.mark.parametrize("strandedness", ["forward", "reverse"])
def test_samtools_accepts_the_bam_and_finds_no_mate_field_to_fix(tmp_path, strandedness):
    study = simulate_study(tmp_path, **SMALL, strandedness=strandedness, unpaired_share=0.1)
    bam = study.true_alignments("SIM001_01")

    def samtools(*words):
        done = subprocess.run(["samtools", *words], capture_output=True, text=True, check=True)
        assert not done.stderr
        return [line.split("\t")[:9] for line in done.stdout.splitlines() if line[0] != "@"]

    samtools("quickcheck", bam)
    samtools("sort", "--write-index", "-o", tmp_path / "sorted.bam", bam)
    assert samtools("fixmate", "-O", "sam", bam, "-") == samtools("view", bam)
    strands = {gene: strand for gene, _, strand, _, _ in transcripts_of(study)}
    is_sense = {
        read.is_reverse ^ read.is_read2 == (strands[read.get_tag("GX")] == "-")
        for read, _ in records_of(study, "SIM001_01")
        if read.has_tag("GX")
    }
    assert is_sense == {strandedness == "forward"}


def test_junctions_say_their_motif_and_whether_they_are_annotated(cohort):
    genome, junctions = genome_of(cohort), table(cohort.truth.junctions)
    annotated = {
        (contig, before[1] + 1, after[0])
        for _, contig, _, exons, _ in transcripts_of(cohort)
        for before, after in pairwise(exons)
    }
    starts, ends = {intron[:2] for intron in annotated}, {intron[::2] for intron in annotated}
    known_ends = Counter()
    for row in junctions.itertuples():
        intron = genome[row.chromosome][row.start - 1 : row.end]
        intron = intron if row.strand == "+" else reverse_complement(intron)
        assert row.motif == f"{intron[:2]}-{intron[-2:]}"
        assert row.annotated == ((row.chromosome, row.start, row.end) in annotated)
        if not row.annotated:
            known_ends[
                ((row.chromosome, row.start) in starts) + ((row.chromosome, row.end) in ends)
            ] += 1
    assert min(known_ends[1], known_ends[2]) > 3
    motifs = junctions.query("annotated == 0").motif.value_counts()
    assert motifs["GT-AG"] > motifs["GC-AG"] > 3
    assert len(motifs) > 3


def test_most_junctions_are_in_few_runs_or_in_nearly_all(cohort):
    runs = (table(cohort.truth.junctions)[list(cohort.runs)] > 0).sum(axis=1)
    few, *between, most = np.bincount((runs - 1) // 4)
    assert min(few, most) > max(between)


def test_individuals_share_variants_by_their_frequency(cohort):
    sites = list(pysam.VariantFile(cohort.variants))
    copies = np.array([[sum(own["GT"]) for own in site.samples.values()] for site in sites])
    frequency = np.array([site.info["AF"][0] for site in sites])
    assert np.corrcoef(copies.mean(axis=1), frequency)[0, 1] > 0.95
    heterozygous = 2 * frequency * (1 - frequency)
    assert (copies == 1).mean() == pytest.approx(heterozygous.mean(), rel=0.15)
    is_snv = np.array([len(site.ref) == len(site.alts[0]) for site in sites])
    in_genes = sum(
        {gene: e[-1][1] - e[0][0] for gene, _, _, e, _ in transcripts_of(cohort)}.values()
    )
    assert copies[is_snv].sum() / 40 / in_genes == pytest.approx(0.001, rel=0.2)
    assert 0.04 < 1 - is_snv.mean() < 0.13


def test_runs_vary_around_shared_levels(cohort):
    counts = table(cohort.truth.gene_counts).set_index("gene_id").iloc[:, :10]
    assert counts.corr("spearman").min().min() > 0.8
    assert np.log(counts[counts.min(axis=1) > 40]).std(axis=1).mean() == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize(("share", "copies"), [(0, 0), (0.1, 4), (0.25, 10)])
def test_the_share_of_paralogs_is_as_asked(tmp_path, share, copies):
    study = simulate_study(tmp_path, genes=40, paralog_share=share, runs=1, fragments=0)
    beginnings = {}
    for gene, *_, bases in transcripts_of(study):
        beginnings.setdefault(gene, list(bases[:200]))
    rows = np.array(list(beginnings.values()))
    is_alike = (rows[:, None] == rows).mean(axis=2) > 0.9
    assert np.tril(is_alike, -1).any(axis=1).sum() == copies


def test_the_switch_sets_defaults_that_options_override(tmp_path, cli):
    flags = ["--runs", 1, "--fragments", 200, "--error-rate", 0.003, "--strandedness", "Reverse"]
    cli("simulate", "--cohort", "--out", tmp_path / "a", *flags)
    given = {"runs": 1, "fragments": 200, "error_rate": 0.003, "strandedness": "reverse"}
    simulate_study(tmp_path / "b", **COHORT | given)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_some_introns_hold_a_novel_exon(tmp_path):
    study = simulate_study(tmp_path, runs=1, fragments=20_000, gene_spread=0, novel_isoforms=2)
    junctions = table(study.truth.junctions)
    known, novel = junctions.query("annotated == 1"), junctions.query("annotated == 0")
    split = known.merge(novel, on=["chromosome", "start"], suffixes=["", "_left"]).merge(
        novel, on=["chromosome", "end"], suffixes=["", "_right"]
    )
    assert (split.start_right - split.end_left - 1).between(50, 250).sum() > 5


@pytest.mark.parametrize(("share", "least", "most"), [(0, 0, 0), (1, 3, 30)])
def test_only_rare_isoforms_are_deep_in_one_run_and_absent_from_another(
    tmp_path, share, least, most
):
    settings = {"runs": 6, "fragments": 30_000, "paired": False, "changed_share": 0}
    study = simulate_study(tmp_path, rare_isoform_share=share, **settings)
    counts = table(study.truth.junctions)[list(study.runs)]
    assert least <= ((counts.max(axis=1) > 20) & (counts.min(axis=1) == 0)).sum() <= most


def test_awkward_transcripts_still_have_true_alignments(tmp_path):
    """Exons that abut, overlap, are tiny or touch a contig's ends, and a gene on two contigs."""
    source = simulate_study(tmp_path / "source", **SMALL | {"fragments": 0})
    genome = genome_of(source)
    last = len(genome["chrX"])
    transcripts = [
        ("a", "chr1", [(101, 300), (301, 400), (601, 602), (801, 1_000)]),
        ("b", "chr2", [(1, 300), (281, 500), (901, 1_200)]),
        ("c", "chrX", [(last - 900, last - 600), (last - 200, last)]),
        ("c", "chrY", [(1, 300), (701, 900)]),
    ]
    (tmp_path / "odd.gtf").write_text(
        "".join(
            f'{contig}\t.\texon\t{a}\t{b}\t.\t+\t.\tgene_id "{gene}"; transcript_id "{contig}";\n'
            for gene, contig, exons in transcripts
            for a, b in exons
        )
    )
    built = build_reference(
        tmp_path / "ref",
        genome=source.genome,
        annotations={"A": tmp_path / "odd.gtf"},
        organism="x",
    )
    settings = SMALL | DENSE | {"indel_rate": 0.002, "novel_isoforms": 10, "gene_spread": 0}
    study = simulate_study(tmp_path / "study", reference=built, **settings)
    assert not any(wrong for _, wrong, _ in compare(study, genome, "SIM001_01"))
