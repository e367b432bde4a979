import subprocess

import numpy as np
import pandas as pd


def snapshot(out):
    return {path: path.stat().st_mtime_ns for path in out.rglob("*") if path.is_file()}


def test_demo_finds_the_changed_genes_and_is_not_redone(cli, tmp_path):
    out = tmp_path / "my demo"
    guide = cli("demo", "--out", out).stdout

    tree = out / "results/recount3/human/data_sources/sra"
    sums = pd.read_csv(
        tree / "gene_sums/01/DEMO01/sra.gene_sums.DEMO01.G026.gz", sep="\t", skiprows=2, index_col=0
    )
    conditions = pd.read_csv(out / "input/samples.tsv", sep="\t", index_col="run").condition
    assert conditions.value_counts().to_dict() == {"control": 3, "treated": 3}
    means = sums.T.groupby(conditions).mean()
    seen = np.log2((means.loc["treated"] + 1) / (means.loc["control"] + 1))
    truth = pd.read_csv(out / "input/truth/changed_genes.tsv", sep="\t", index_col=0).squeeze()
    assert seen.corr(truth.reindex(seen.index, fill_value=0)) > 0.85

    before = snapshot(out)
    assert cli("demo", "--out", out).stdout == guide
    places, _, advice = guide.strip().partition("\n\n")
    assert all((out / "results" / line.split()[0]).exists() for line in places.splitlines()[1:])
    suggestions = [line for line in advice.splitlines() if line.startswith("  ")]
    assert len(suggestions) == 4
    for suggestion in suggestions:
        reply = subprocess.run(suggestion, shell=True, capture_output=True, check=True)
        assert reply.stdout, suggestion
    assert snapshot(out) == before
