import dataclasses

import numpy as np
import pytest

from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree
from monorail.summarize.job import RunJob
from monorail.summarize.options import RunOptions
from monorail.summarize.run import summarize_run
from monorail.summarize.strands import judge_strands, strand_warning
from tests.support import oracles

# Flags of the reads of fragments whose first read is on the plus strand, and on the minus strand.
FIRST_READ_ON_PLUS = "(flag.read2 && flag.reverse) || (!flag.read2 && !flag.reverse)"
FIRST_READ_ON_MINUS = f"!({FIRST_READ_ON_PLUS})"


def summarize(folder, reference, stated="auto", **settings):
    (reads,) = simulate_study(folder / "in", runs=1, fragments=3_000, **settings).runs.values()
    job = RunJob("s", "r", reads, RunOptions.from_config({"keep_bam": True}), stated)
    return job, summarize_run(job, reference, OutputTree(folder))


@pytest.mark.parametrize(("library", "paired"), [("forward", False), ("reverse", True)])
def test_a_stranded_run_is_recognised_and_split(tmp_path, reference, annotations, library, paired):
    job, folder = summarize(tmp_path, reference, strandedness=library, paired=paired)
    assert folder.manifest.strands.used == folder.manifest.strands.inferred == library
    assert not folder.manifest.warnings

    selections = [FIRST_READ_ON_PLUS, FIRST_READ_ON_MINUS][:: 1 if library == "forward" else -1]
    for track, selection in zip(["plus", "minus"], selections, strict=True):
        oracles.run("samtools", "view", "-e", selection, "-o", tmp_path / "part.bam", folder.bam)
        oracles.run("megadepth", tmp_path / "part.bam", "--bigwig")
        expected = oracles.depths(tmp_path / "part.bam.all.bw")
        oracles.assert_same_depths(oracles.depths(folder.bigwig(track)), expected)
        depths, pieces = list(expected.values()), reference.catalog.pieces
        places = zip(pieces.contig, pieces.start, pieces.end, strict=True)
        assert folder.read_sums(track).tolist() == [depths[c][s:e].sum() for c, s, e in places]

    flags = ["-s", 1 if library == "forward" else 2, *["-p", "--countReadPairs"] * paired]
    # Not the kept BAM: in a sorted file, featureCounts mixes up the mates of multi-mappers.
    bam = oracles.star(reference.index, job.reads.files, tmp_path / "star") / "Aligned.out.bam"
    annotation = reference.catalog.annotation("G026")
    for kind in oracles.FEATURE_COUNTS_FLAGS:
        expected, _ = oracles.feature_counts(bam, annotations["G026"], kind, *flags)
        names = annotation.gene_ids if "gene" in kind else annotation.exon_ids
        assert (
            dict(zip(names, folder.read_counts("G026", f"{kind}_sense"), strict=True)) == expected
        )


def test_an_unstranded_run_gets_no_strand_files(finished, study):
    for folder in finished.finished_runs(study.study):
        strands = folder.manifest.strands
        assert (strands.used, strands.inferred) == ("unstranded", "unstranded")
        assert strands.forward_fragments == pytest.approx(strands.reverse_fragments, rel=0.15)
        assert not folder.bigwig("plus").exists()


def test_a_stated_strand_overrides_with_a_warning(tmp_path, reference):
    job, folder = summarize(tmp_path, reference, stated="forward", strandedness="reverse")
    assert "said to be forward, but looks reverse" in folder.manifest.warnings[0]
    counts = [folder.read_counts("G026", kind).sum() for kind in ("gene_all_sense", "gene_all")]
    assert counts[0] < counts[1] / 5
    np.testing.assert_array_equal(
        folder.read_sums("plus") + folder.read_sums("minus"), folder.read_sums()
    )
    assert job.is_done(folder, reference.fingerprint)
    assert not dataclasses.replace(job, strandedness="auto").is_done(folder, reference.fingerprint)


@pytest.mark.parametrize(
    ("forward", "reverse", "inferred", "used", "warns"),
    [
        (80, 20, "forward", "forward", False),
        (20, 80, "reverse", "reverse", False),
        (60, 40, "unstranded", "unstranded", False),
        (79, 21, "undetermined", "unstranded", True),
        (49, 0, "undetermined", "unstranded", False),
        (0, 0, "undetermined", "unstranded", False),
    ],
)
def test_the_thresholds(forward, reverse, inferred, used, warns):
    qc = judge_strands(forward, reverse, "auto")
    assert (qc.inferred, qc.used, strand_warning(qc) is not None) == (inferred, used, warns)
