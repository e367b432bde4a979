"""The whole workflow on real reads, against the original's tools and against the release."""

import gzip
import subprocess
from contextlib import nullcontext

import pandas as pd
import pytest
import scipy.io

from tests.support.airway import assert_as_released
from tests.support.slurm import running_slurm
from tests.workflow.test_working_folder import SNAKEMAKE

# By STAR 2.7.10b, Megadepth 1.2.0 and featureCounts 2.0.3.
EXPECTED = {
    "SRR1039508": [5598758, 5335911, 774, 2992, 2345, 40994],
    "SRR1039509": [5661959, 5422626, 693, 2641, 2115, 41598],
    "SRR1039512": [5924882, 5803555, 80, 336, 41, 43971],
}


@pytest.mark.xdist_group("airway")
def test_the_airway_study_gives_the_known_figures(airway_output):
    source = airway_output.recount3 / "human/data_sources/sra"
    qc = pd.read_table(source / "metadata/51/SRP033351/sra.recount_qc.SRP033351.MD.gz")

    def junction_reads(kind):
        with gzip.open(
            source / f"junctions/51/SRP033351/sra.junctions.SRP033351.{kind}.MM.gz"
        ) as f:
            return scipy.io.mmread(f, spmatrix=False).sum(axis=0)

    figures = [
        qc["bc_auc.all_reads_all_bases"],
        qc["bc_auc.unique_reads_all_bases"],
        qc["junction_count"],
        junction_reads("ALL"),
        junction_reads("UNIQUE"),
        qc["gene_fc_count_all.assigned"],
    ]
    assert (
        dict(zip(qc["external_id"], map(list, zip(*figures, strict=True)), strict=True)) == EXPECTED
    )


@pytest.mark.xdist_group("airway")
def test_monorail_run_gives_the_releases_bytes(airway_output):
    assert_as_released(airway_output.root)


@pytest.mark.parametrize("is_on_slurm", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_snakemake_gives_the_releases_bytes(cli, airway, airway_reference, tmp_path, is_on_slurm):
    with running_slurm() if is_on_slurm else nullcontext((None, None)) as (environment, _):
        places = "--sheet", airway / "samples.tsv", "--reference", airway_reference.path
        cli("init", tmp_path, *places, "--partition=work", "--account=lab", env=environment)
        # On Slurm each run has its own job, since other tests there have batches.
        how = ["--profile=slurm", "--config", "batch_runs=1"] if is_on_slurm else ["--cores=2"]
        subprocess.run([SNAKEMAKE, *how], cwd=tmp_path, env=environment, check=True, timeout=900)
    assert_as_released(tmp_path / "results")
