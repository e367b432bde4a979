"""Choosing an aligner, and keeping the results of two apart."""

import gzip
import shutil
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
import yaml

from monorail.aligners import build as building
from monorail.aligners.hisat2 import HISAT2
from monorail.errors import InputError, MonorailError, ToolError
from monorail.grid.database import Database
from monorail.grid.references import largest_indexes, local_reference, register_reference
from monorail.reference.folder import Reference
from monorail.store.output_tree import OutputTree
from monorail.studies.importer.command import _refuse_conflicts
from monorail.summarize.options import RunOptions
from monorail.system import tools
from monorail.workflow import resources
from tests.support.hisat2 import hisat2_reference

pytestmark = pytest.mark.xdist_group("aligners")


@pytest.fixture(scope="module")
def build(study, annotations):
    def build(out, aligner=None, **changed):
        inputs = {"genome": study.genome, "annotations": annotations, "organism": "human"}
        return building.build_reference(out, aligner=aligner, **inputs | changed)

    return build


@pytest.fixture(scope="module")
def small(common_folder, study, annotations):
    return hisat2_reference(common_folder, study, annotations)


@pytest.fixture(scope="module")
def both(reference, build, tmp_path_factory):
    copy = shutil.copytree(reference.path, tmp_path_factory.mktemp("both") / "ref")
    return build(copy, "hisat2").path


@pytest.fixture(scope="module")
def out(cli, study, small, tmp_path_factory):
    out = tmp_path_factory.mktemp("hisat2-run")
    cli("run", study.sheet, "--reference", small.path, "--out", out, "--cores", 2)
    return OutputTree(out)


def test_the_results_name_the_aligner(out, study):
    version = tools.require(HISAT2).version
    manifests = [run.manifest for run in out.finished_runs(study.study)]
    assert [(each.tools["hisat2"], "STAR" in each.tools) for each in manifests] == [
        (version, False)
    ] * len(study.runs)
    assert f"genome with HISAT2 {version}" in (out.root / "report.html").read_text()
    (table,) = out.recount3.rglob(f"*.recount_qc.{study.study}.MD.gz")
    with gzip.open(table) as file:
        assert set(pd.read_table(file)["aligner"]) == {"HISAT2"}


def test_a_reference_gains_an_index_and_keeps_its_fingerprints(both, reference, small):
    assert Reference.open(both).fingerprint == reference.fingerprint != small.fingerprint
    other = Reference.open(both).for_aligner("hisat2")
    assert (other.fingerprint, other.index_bytes) == (small.fingerprint, small.index_bytes)
    assert not (small.path / "star").exists()
    with pytest.raises(InputError, match=r"no index for STAR.*--aligner star"):
        small.for_aligner("star")


def test_an_update_keeps_the_indexes_and_needs_no_aligner(
    both, small, build, annotations, tmp_path, monkeypatch
):
    def absent(tool):
        raise ToolError(f"{tool.command} was not found")

    monkeypatch.setattr(tools, "require", absent)
    for name, source, indexes in ("a", both, ["star", "hisat2"]), ("b", small.path, ["hisat2"]):
        copy = shutil.copytree(source, tmp_path / name)
        updated = build(copy, annotations={"G026": annotations["G026"]})
        assert list(updated.manifest.indexes) == indexes
        assert updated.catalog.codes != small.catalog.codes


def test_an_index_of_an_earlier_genome_does_not_stay(both, build, tmp_path, caplog):
    (tmp_path / "spike.fa").write_text(">spike\nACGTTGCAAGCTAGCTAGGATCGA\n")
    copy = shutil.copytree(both, tmp_path / "ref")
    updated = build(copy, "hisat2", extra_fastas=[tmp_path / "spike.fa"])
    assert list(updated.manifest.indexes) == ["hisat2"]
    assert not (updated.path / "star").exists()
    assert "--aligner star" in caplog.text


def test_too_little_memory_for_star_suggests_hisat2(build, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**6))
    with pytest.raises(MonorailError, match="--aligner hisat2"):
        build(tmp_path / "ref")


def test_hisat2s_index_is_counted_for_each_run_and_no_table_of_repeats_is(small):
    assert small.index_bytes == sum(file.stat().st_size for file in small.index.iterdir()) > 10**6
    assert resources.index_mb(small) == 0
    assert resources.own_index_mb(small) == small.index_bytes // 10**6
    assert resources.working_mb(RunOptions(aligner="hisat2"), 900) == resources.WORKING_MEMORY_MB


def test_run_and_sample_refuse_the_other_aligner(cli, out, both, study):
    run, reads = next(iter(study.runs.items()))
    before = out.run(study.study, run).manifest_path.read_bytes()
    sample = ["sample", "new", "--study", "other", "--reads", reads.files[0]]
    for command in ["run", study.sheet], sample:
        result = cli(*command, "--reference", both, "--out", out.root, check=False)
        assert result.returncode == 2
        assert all(word in result.stderr for word in ("HISAT2", "STAR", "--aligner hisat2"))
    again = cli("run", study.sheet, "--reference", both, "--out", out.root, "--aligner", "HISAT2")
    assert "0 summarized" in again.stderr
    assert out.run(study.study, run).manifest_path.read_bytes() == before


def test_import_refuses_a_folder_of_hisat2s(out, reference):
    with pytest.raises(InputError, match=r"HISAT2.*STAR.*Import into another"):
        _refuse_conflicts([], reference, out)


def test_runs_that_were_copied_together_are_not_aggregated(cli, out, finished, study, tmp_path):
    mixed = OutputTree(shutil.copytree(out.root, tmp_path / "mixed", symlinks=True))
    run = next(iter(study.runs))
    shutil.copytree(finished.run(study.study, run).path, mixed.run("other", "copied").path)
    result = cli("aggregate", mixed.root, check=False)
    assert result.returncode == 2
    assert "different aligners" in result.stderr
    assert "STAR for other/copied" in result.stderr


def test_init_writes_the_choice_down(cli, both, study, tmp_path):
    cli("init", tmp_path, "--sheet", study.sheet, "--reference", both, "--aligner", "hisat2")
    config = yaml.safe_load((tmp_path / "config" / "config.yaml").read_text())
    assert config["options"]["aligner"] == "hisat2"


def test_a_node_fetches_only_its_projects_index(both, small, tmp_path):
    database = Database(str(tmp_path / "grid.db"))
    database.initialize()
    number, _ = register_reference(database, str(both), "hisat2")
    assert largest_indexes(database) == {"hisat2": small.index_bytes}
    copy = Reference.open(local_reference(database, number, tmp_path), "hisat2")
    assert copy.fingerprint == small.fingerprint
    assert not (copy.path / "star").exists()
    assert register_reference(database, str(both))[0] != number
