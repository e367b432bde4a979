import itertools
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import scipy.io

import monorail
from monorail.errors import InputError, MonorailError
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import StudyPaths
from monorail.store.study_notes import record_study
from monorail.studies.recount3 import study as study_module
from monorail.studies.recount3 import sums
from monorail.studies.recount3.tree import aggregate, renew_study
from monorail.studies.stage import Outcome
from tests.support.synthetic_runs import ANNOTATIONS, add_run, make_catalog, read_rows

RUNS = [("S1", "b"), ("S1", "run_d"), ("S2", "b")]


@pytest.fixture
def out(out, catalog):
    for seed, (study, run) in enumerate(RUNS):
        add_run(out, catalog, study, run, seed=seed)
    return out


def contents(out):
    """The tree's files and its empty folders."""
    return {
        path.relative_to(out.recount3).as_posix(): path.read_bytes() if path.is_file() else None
        for path in out.recount3.rglob("*")
        if not path.is_dir() or not any(path.iterdir())
    }


def stamps(out):
    files = (path for path in out.root.rglob("*") if not path.is_dir())
    return {path: (path.lstat().st_ino, path.lstat().st_mtime_ns) for path in files}


def copy(out, name):
    return OutputTree(shutil.copytree(out.root, out.root.with_name(name), symlinks=True))


def rail_ids(out, source="sra"):
    index = out.recount3 / f"human/data_sources/{source}/metadata/{source}.recount_project.MD.gz"
    return {(row["study"], row["external_id"]): int(row["rail_id"]) for row in read_rows(index)}


def test_the_tree_has_the_files_that_clients_ask_for(out):
    assert aggregate(out, leave_out=[("S2", "b")]) == Outcome(("S1",), (), (), runs=2)
    home = "human/data_sources/sra"
    tables = ["sra", "recount_project", "recount_qc", "recount_seq_qc", "recount_pred"]
    matrices = list(itertools.product(["gene_sums", "exon_sums"], ANNOTATIONS))
    assert contents(out).keys() == {
        "human/homes_index",
        f"{home}/metadata/sra.recount_project.MD.gz",
        f"{home}/base_sums/S1/S1/B/sra.base_sums.S1_b.ALL.bw",
        f"{home}/base_sums/S1/S1/_D/sra.base_sums.S1_run_d.ALL.bw",
        *(f"{home}/metadata/S1/S1/sra.{table}.S1.MD.gz" for table in tables),
        f"{home}/metadata/S1/S1/sra.strands.S1.tsv.gz",
        *(
            f"{home}/gene_sums/S1/S1/sra.{kind}.S1.{code}.tsv.gz"
            for kind, code in itertools.product(["gene_counts", "gene_unique_counts"], ANNOTATIONS)
        ),
        *(f"human/annotations/{kind}/human.{kind}.{code}.gtf.gz" for kind, code in matrices),
        *(f"{home}/{kind}/S1/S1/sra.{kind}.S1.{code}.gz" for kind, code in matrices),
        *(
            f"{home}/junctions/S1/S1/sra.junctions.S1.{reads}.{part}.gz"
            for reads, part in itertools.product(["ALL", "UNIQUE"], ["MM", "RR", "ID"])
        ),
    }


@pytest.mark.parametrize("run", ["GTEX-1-ab.1", "a..bc", "x"])
def test_bigwig_links_survive_a_move(out, catalog, run):
    add_run(out, catalog, "LUNG", run)
    record_study(out, "LUNG", source="gtex", metadata={})
    aggregate(out)
    moved = OutputTree(out.root.rename(out.root.with_name("moved")))
    folder = moved.recount3 / "human/data_sources/gtex/base_sums/NG/LUNG"
    link = folder / ("AB" if "GTEX" in run else "") / f"gtex.base_sums.LUNG_{run}.ALL.bw"
    assert link.resolve() == moved.run("LUNG", run).bigwig().resolve()
    assert aggregate(moved).written == ()


def test_bytes_depend_on_neither_threads_nor_tiles(out, monkeypatch):
    other = copy(out, "other")
    monkeypatch.setattr(sums, "BLOCK_CELLS", 4)
    aggregate(out)
    monkeypatch.setattr(sums, "TILE_CELLS", 1)
    aggregate(other, threads=3)
    assert contents(other) == contents(out)
    assert {data[4:8] for name, data in contents(out).items() if name.endswith(".gz")} == {bytes(4)}


def test_a_repeat_touches_nothing(out):
    record_study(out, "S1", source="sra", metadata={"b": {"sex": "f", "age": "3"}})
    aggregate(out)
    before = stamps(out)
    record_study(out, "S1", source="sra", metadata={"b": {"age": "3", "sex": "f"}})
    assert aggregate(out) == Outcome((), ("S1", "S2"), (), runs=3)
    assert stamps(out) == before


def test_only_a_changed_study_is_written(out, catalog):
    aggregate(out)
    add_run(out, catalog, "S2", "b", seed=9)
    assert aggregate(out).written == ("S2",)
    record_study(out, "S1", source="sra", metadata={"b": {"sex": "f"}})
    assert aggregate(out).written == ("S1",)


def test_lost_and_truncated_files_are_restored(out):
    aggregate(out)
    whole = contents(out)
    StudyPaths(out.recount3, "human", "sra", "S1").sums("gene", "G026").write_bytes(b"")
    (out.recount3 / "human/homes_index").unlink()
    assert aggregate(out).written == ("S1",)
    assert contents(out) == whole
    shutil.rmtree(out.recount3)
    aggregate(out)
    assert contents(out) == whole


def test_rail_ids_are_never_changed_or_reused(out, catalog):
    aggregate(out)
    first = rail_ids(out)
    shutil.rmtree(out.run("S2", "b").path)
    add_run(out, catalog, "S1", "a")
    assert aggregate(out).removed == ("S2",)
    add_run(out, catalog, "S2", "b")
    aggregate(out)
    assert first.items() < rail_ids(out).items()
    assert len(set(rail_ids(out).values())) == 4
    assert max(rail_ids(out).values()) < 2**31


def test_rail_ids_stay_distinct_if_the_record_of_the_newest_is_lost(out, catalog):
    aggregate(out)
    (out.state / "rail_ids" / "newest.json").unlink()
    add_run(out, catalog, "S3", "new")
    aggregate(out)
    assert len(set(rail_ids(out).values())) == len(RUNS) + 1


def test_removed_runs_leave_the_tree_and_strangers_stay(out):
    aggregate(out)
    shutil.rmtree(out.run("S1", "run_d").path)
    shutil.rmtree(out.root / "runs" / "S2")
    aggregate(out)
    assert list(rail_ids(out)) == [("S1", "b")]
    assert not [name for name in contents(out) if "S2" in name or "_D" in name]

    mirrored = StudyPaths(out.recount3, "human", "sra", "SRP1").table("sra")
    mirrored.parent.mkdir(parents=True)
    mirrored.write_bytes(b"not ours")
    assert aggregate(out, leave_out=[("S1", "b")]).runs == 0
    assert list(contents(out).values()) == [b"not ours"]


def test_a_study_moves_with_its_source(out):
    aggregate(out)
    before = rail_ids(out)
    record_study(out, "S2", source="lab", metadata={})
    aggregate(out)
    assert contents(out)["human/homes_index"] == b"data_sources/lab\ndata_sources/sra\n"
    assert rail_ids(out, "lab") == {("S2", "b"): before["S2", "b"]}
    assert not [name for name in contents(out) if "sra" in name and "S2" in name]


def test_references_are_not_mixed_but_can_be_replaced(out, tmp_path):
    aggregate(out)
    before = contents(out)
    mouse = make_catalog(tmp_path, {"M023": ANNOTATIONS["G026"]}, "mouse")
    add_run(out, mouse, "S2", "b", reference="b" * 64)
    with pytest.raises(InputError, match=r"a{12} for S1/b, S1/run_d; b{12} for S2/b"):
        aggregate(out)
    assert contents(out).keys() == before.keys()
    aggregate(out, leave_out=RUNS[:2])
    assert [path.name for path in out.recount3.iterdir()] == ["mouse"]


@pytest.mark.parametrize("name", ["sums.npz", "junctions.npz", "qc.json", "all.bw"])
def test_a_damaged_run_is_named_and_other_studies_are_done(out, name):
    (out.run("S1", "b").path / name).unlink()
    with pytest.raises(InputError, match=f"S1/b/{name}"):
        aggregate(out)
    assert list(rail_ids(out)) == [("S2", "b")]
    assert not [name for name in contents(out) if "S1" in name]


def test_a_run_replaced_while_it_is_read_is_not_published(out, catalog, monkeypatch):
    write_metadata = study_module.write_metadata

    def interrupted(*args):
        add_run(out, catalog, "S1", "b", seed=7)
        write_metadata(*args)

    monkeypatch.setattr(study_module, "write_metadata", interrupted)
    with pytest.raises(MonorailError, match="S1/b changed"):
        aggregate(out)
    assert list(rail_ids(out)) == [("S2", "b")]


def killed_at_rename(out, number):
    """Aggregate in a child that dies, with no clean-up, just before this rename."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    renames = itertools.count()
    sys.addaudithook(
        lambda event, _: event == "os.rename" and next(renames) == number and os._exit(9)
    )
    try:
        aggregate(out)
    finally:
        os._exit(0)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_kill_at_any_step_mixes_nothing_and_is_mended(out, catalog):
    def of_study(tree):
        return {k: v for k, v in contents(tree).items() if "/S1/S1/" in k}.items()

    aggregate(out)
    add_run(out, catalog, "S1", "a", seed=5)
    shutil.rmtree(out.root / "runs" / "S2")
    finished = copy(out, "finished")
    aggregate(finished)
    old, new = of_study(out), of_study(finished)
    for number in itertools.count():
        victim = copy(out, f"killed {number}")
        if not killed_at_rename(victim, number):
            break
        seen = of_study(victim)
        assert seen <= old or seen <= new
        assert seen in (old, new) or not any("metadata" in name for name, _ in seen)
        aggregate(victim)
        assert contents(victim) == contents(finished)
        assert not list(victim.root.glob(".*"))
    assert number > 15


def test_concurrent_aggregations_take_turns(out):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(aggregate, [out] * 3))
    assert sorted(result.written for result in results) == [(), (), ("S1", "S2")]


def test_studies_written_side_by_side_make_the_same_tree(out, catalog):
    aggregate(out)
    add_run(out, catalog, "S1", "a", seed=5)
    add_run(out, catalog, "S2", "b", seed=6)
    other = copy(out, "other")
    aggregate(other)
    with ThreadPoolExecutor(4) as pool:
        wrote = list(pool.map(lambda study: renew_study(out, study), ["S1", "S2"] * 2))
    assert wrote.count(True) == 2
    assert aggregate(out).written == ()
    assert contents(out) == contents(other)
    assert not list(out.root.glob(".*")) + list(out.state.glob(".*"))


def test_a_study_that_would_disagree_with_the_shared_files_waits_for_them(out, tmp_path):
    aggregate(out)
    before = contents(out)
    record_study(out, "S2", source="lab", metadata={})
    mouse = make_catalog(tmp_path, {"M023": ANNOTATIONS["G026"]}, "mouse")
    add_run(out, mouse, "S3", "b", reference="b" * 64)
    assert not renew_study(out, "S2")
    assert not renew_study(out, "S3")
    assert contents(out) == before


def test_one_more_run_changes_only_its_study_and_the_index(out, catalog):
    aggregate(out)
    before = stamps(out)
    add_run(out, catalog, "S2", "c")
    fresh = copy(out, "fresh")
    shutil.rmtree(fresh.recount3)
    shutil.rmtree(fresh.state / "aggregated")
    aggregate(out)
    aggregate(fresh)
    assert contents(out) == contents(fresh)
    changed = [
        p for p, s in stamps(out).items() if before.get(p) != s and out.recount3 in p.parents
    ]
    assert [p.name for p in changed if "S2" not in p.parts] == ["sra.recount_project.MD.gz"]


@pytest.mark.parametrize(
    "sheet",
    [
        "run\tstudy\nrun_d\tS1\nb\tS2\nfailed\tS2\n",
        "My choice\r\nStudy;Run;fastq_1\r\ns1;RUN_D;gone.fq\r\nS2;b;gone.fq\r\nS2;failed;x\r\n",
    ],
)
def test_a_sheet_selects_runs_until_told_otherwise(out, cli, tmp_path, sheet):
    aggregate(out)
    everything = rail_ids(out)
    (tmp_path / "sheet").write_text(sheet)
    assert "S2/failed" in cli("aggregate", out.root, "--sheet", tmp_path / "sheet").stderr
    assert aggregate(out).written == ()
    assert rail_ids(out) == {run: everything[run] for run in RUNS[1:]}
    cli("aggregate", out.root, "--all")
    assert rail_ids(out) == everything


@pytest.mark.parametrize(
    ("sheet", "error"),
    [("run_d\nb\n", "line 2: b is in S1, S2"), ("run\nother\n", "names no finished run")],
)
def test_a_doubtful_selection_changes_nothing(out, cli, tmp_path, sheet, error):
    aggregate(out)
    before = stamps(out)
    (tmp_path / "sheet").write_text(sheet)
    refused = cli("aggregate", out.root, "--sheet", tmp_path / "sheet", check=False)
    assert (refused.returncode, error in refused.stderr) == (2, True), refused.stderr
    assert stamps(out) == before


@pytest.mark.slow
def test_ten_thousand_runs_need_few_open_files(out, catalog):
    truths = [add_run(out, catalog, "model", f"r{seed}", seed=seed) for seed in range(7)]
    names = [f"cell{number:05}" for number in range(10_000)]
    for number, name in enumerate(names):
        model = out.run("model", f"r{number % 7}").path
        shutil.copytree(model, out.run("cells", name).path, copy_function=os.link)
    command = 'ulimit -n 256 && exec "$0" -m monorail aggregate "$1"'
    subprocess.run(["bash", "-c", command, sys.executable, out.root], check=True)
    paths = StudyPaths(out.recount3, "human", "sra", "cells")
    mito = next(row for row in read_rows(paths.sums("gene", "G026")) if row["gene_id"] == "mito")
    expected = [truths[number % 7] for number in range(10_000)]
    assert [int(mito[name]) for name in names] == [t.coverage["chrM"].sum() for t in expected]
    reads = scipy.io.mmread(paths.junctions("ALL", "MM")).toarray().sum(axis=0)
    assert reads.tolist() == [sum(map(sum, t.junctions.values())) for t in expected]


def test_the_command(out, tmp_path):
    def run(folder):
        command = [sys.executable, "-X", "importtime", "-m", "monorail", "aggregate", folder]
        return subprocess.run([*command, "--cores", "2"], capture_output=True, text=True)

    done = run(out.root)
    assert (done.returncode, Path(done.stdout.strip())) == (0, out.recount3)
    assert "2 written" in done.stderr
    assert "pandas" not in done.stderr
    refused = run(tmp_path / "typo")
    assert refused.returncode == 2
    assert "typo: holds no finished runs" in refused.stderr
    assert not (tmp_path / "typo").exists()


def test_a_study_that_a_sheet_left_out_is_explained(out, cli, tmp_path):
    (tmp_path / "sheet").write_text("run,study\nb,S2\n")
    cli("aggregate", out.root, "--sheet", tmp_path / "sheet")
    with pytest.raises(InputError, match=r"left out every run of S1.*--all"):
        monorail.load(out.root, "S1")
    shutil.rmtree(out.root / "runs" / "S2")
    aggregate(out)
    for options in ([], ["--only-study", "S1"]):
        refused = cli("aggregate", out.root, *options, check=False)
        assert refused.returncode == 2
        assert "left out every run of S1" in refused.stderr
