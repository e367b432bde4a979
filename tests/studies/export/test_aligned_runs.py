"""Exports of runs that STAR really aligned, against the simulation's truth."""

import pandas as pd
import pytest
from pydeseq2.dds import DeseqDataSet
from pydeseq2.ds import DeseqStats

import monorail
from monorail.cli.demo import STUDY
from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import record_study
from monorail.studies.recount3.tree import aggregate
from monorail.summarize.job import RunJob
from monorail.summarize.options import RunOptions
from monorail.summarize.run import summarize_run


@pytest.mark.filterwarnings("ignore:::pydeseq2", "ignore:::anndata")
def test_pydeseq2_finds_the_demos_changed_genes(cli, study, reference, out, tmp_path):
    demo = simulate_study(tmp_path / "input", study=STUDY, runs=6)
    assert demo.genome.read_bytes() == study.genome.read_bytes()
    for run, reads in demo.runs.items():
        summarize_run(RunJob(STUDY, run, reads), reference, out)
    metadata = {run: {"condition": condition} for run, condition in demo.conditions.items()}
    record_study(out, STUDY, source="sra", metadata=metadata)
    aggregate(out)
    # A changed gene has a near copy, with which it would share its multi-mapping reads.
    flags = f"--study {STUDY} --unit counts --unique --to".split()
    cli("export", out.root, *flags, tmp_path / "genes.tsv")

    counts = pd.read_table(tmp_path / "genes.tsv", index_col=0).T
    samples = pd.read_table(tmp_path / "genes.samples.tsv", index_col=0)
    truth = pd.read_table(demo.truth.changed_genes, index_col=0).squeeze()
    loaded = monorail.load(out.root, STUDY, unit="counts", unique=True)
    for inputs in ({"counts": counts, "metadata": samples}, {"adata": loaded}):
        model = DeseqDataSet(**inputs, design="~condition", n_cpus=1, quiet=True)
        model.deseq2()
        stats = DeseqStats(model, ["condition", "treated", "control"], n_cpus=1, quiet=True)
        stats.summary()
        found = stats.results_df.query("padj < 0.01").log2FoldChange
        assert set(found.index) == set(truth.index)
        assert (found - truth).abs().max() < 0.75


@pytest.fixture(scope="module")
def stranded(tmp_path_factory, reference):
    """Two runs with Salmon's transcripts, of which the second is declared unstranded."""
    folder = tmp_path_factory.mktemp("stranded")
    study = simulate_study(folder / "input", runs=2, fragments=3_000, strandedness="reverse")
    out = OutputTree(folder / "out")
    for (run, reads), strands in zip(study.runs.items(), ["auto", "unstranded"], strict=True):
        job = RunJob(study.study, run, reads, RunOptions.from_config({"salmon": True}), strands)
        summarize_run(job, reference, out)
    aggregate(out)
    return study, out


def test_counts_and_sense(stranded, caplog):
    study, out = stranded
    first, second = study.runs
    for level in ("gene", "exon"):
        for kind, unique in (("all", False), ("unique", True)):
            for sense, runs in ((False, [first, second]), (True, [first])):
                data = monorail.load(
                    out.root, level=level, unit="counts", unique=unique, sense=sense
                )
                name = f"{level}_{kind}" + "_sense" * sense
                stored = [out.run(study.study, run).read_counts("G026", name) for run in runs]
                assert list(data.obs_names) == runs
                assert data.X.tolist() == [counts.tolist() for counts in stored]
    assert f"not stranded: {second}" in caplog.text

    sense, both = (monorail.load(out.root, sense=each)[first] for each in (True, False))
    assert list(sense.obs["strands.strandedness"]) == ["reverse"]
    assert (sense.X <= both.X).all()
    assert 0.8 * both.X.sum() < sense.X.sum() < both.X.sum()


@pytest.mark.parametrize(("unit", "column"), [(None, "NumReads"), ("tpm", "TPM")])
def test_transcripts_are_salmons(stranded, unit, column):
    study, out = stranded
    data = monorail.load(out.root, study.study, "transcript", unit=unit)
    for run in study.runs:
        salmon = pd.read_table(out.run(study.study, run).salmon / "quant.sf", index_col=0)
        assert data.to_df().loc[run].to_dict() == pytest.approx(salmon[column].to_dict())
        lengths = data.to_df("effective_length").loc[run]
        assert lengths.to_dict() == pytest.approx(salmon.EffectiveLength.to_dict())
    assert data.var.length.to_dict() == salmon.Length.to_dict()

    gtf = pd.read_table(study.annotation, comment="#", header=None)
    gtf = gtf[gtf[2] == "exon"]
    exons = gtf.groupby(gtf[8].str.extract(r'transcript_id "(.*?)"')[0])
    assert data.var.start.to_dict() == exons[3].min().to_dict()
    assert data.var.end.to_dict() == exons[4].max().to_dict()
    assert data.var.strand.to_dict() == exons[6].first().to_dict()
