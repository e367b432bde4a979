"""Compilations of a recount3 tree, against its files read naively."""

import gzip
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import numpy as np
import pyBigWig
import pytest

import monorail
from monorail.errors import InputError, MonorailError
from monorail.query.build import columns, from_tree, junction_ids, metadata, sparse_rows
from monorail.query.build.from_tree import index_output
from monorail.query.language import QueryError
from monorail.query.server.app import find_compilations
from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import record_study
from monorail.studies.recount3.tree import aggregate
from monorail.system import merge_buffer
from tests.support import indexing
from tests.support.indexing import ask, assert_holds_the_tree, tree_runs
from tests.support.synthetic_runs import add_run, make_catalog

EVERYWHERE = "chr2,chr10,chrM"
SHEETS = {
    "liver": {
        "a": {"condition": "treated", "Age": "31", "project": "mine"},
        "b": {"condition": "control", "Age": "7", "sample_title": "second"},
    },
    "brain": {"a": {"Condition": "Treated", "site": "liver"}, "c": {"site": "left, upper"}},
}


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    return make_catalog(tmp_path_factory.mktemp("catalog"))


@pytest.fixture(scope="module")
def aggregated(tmp_path_factory, catalog):
    out = OutputTree(tmp_path_factory.mktemp("out"))
    for seed, (study, runs) in enumerate(SHEETS.items()):
        for offset, run in enumerate(runs):
            add_run(out, catalog, study, run, seed=2 * seed + offset)
        record_study(out, study, source="sra", metadata=runs)
    aggregate(out)
    # The rail ids of this study come to lie on both sides of another's.
    add_run(out, catalog, "brain", "b", seed=9)
    add_run(out, catalog, "empty", "e", depth=0)
    aggregate(out)
    return out


@pytest.fixture
def out(aggregated, tmp_path):
    return OutputTree(shutil.copytree(aggregated.root, tmp_path / "out", symlinks=True))


def chosen(path, text):
    samples = ask(path, "samples", text)
    return sorted(samples["study"] + "/" + samples["external_id"])


@pytest.mark.parametrize("size", [None, 1, 5])
def test_counts_are_those_of_the_tree(out, monkeypatch, size):
    if size:
        monkeypatch.setattr(sparse_rows, "LAYER_ENTRIES", size)
        monkeypatch.setattr(sparse_rows, "BAND_ENTRIES", size)
        monkeypatch.setattr(merge_buffer, "MIN_ROWS", size)
        monkeypatch.setattr(columns, "BLOCK_BYTES", 10 * size)
    assert_holds_the_tree(index_output(out, "all"), out, "G029", EVERYWHERE)


def test_genes_are_described_and_transcripts_come_from_every_annotation(out):
    path = index_output(out, "all")
    (gene,) = ask(path, "genes", "regions=isoforms&exact=1").to_numpy().tolist()
    assert gene[2:7] + gene[10:12] == ["chr2", "11", "600", "590", "+", "4", "isoforms:::310"]
    transcripts = indexing.reply_text(path, "annotations", "regions=isoforms")
    assert 'exons "11-100,201-300,501-600"' in transcripts
    assert 'exons "11-100,211-300"' in transcripts


def test_the_sheets_columns_are_fields(out):
    path = index_output(out, "all")
    assert chosen(path, "sfilter=condition:treated") == ["brain/a", "liver/a"]
    assert chosen(path, "sfilter=age>10") == ["liver/a"]
    assert chosen(path, "sfilter=attribute.project:mine") == ["liver/a"]
    assert chosen(path, "sfilter=sample_title:second") == ["liver/b"]
    assert "attribute.sample_title" not in ask(path, "samples", "all=1")


def test_plus_and_minus_tell_samples_apart(out):
    sheet = {
        "a": {"genotype": "+/+", "cells": "CD4+ T-cell, naïve"},
        "b": {"genotype": "+/-", "cells": "CD4- T cell"},
        "c": {"genotype": "Trp53\N{MINUS SIGN}/\N{MINUS SIGN}", "cells": "Brain - Cortex"},
    }
    record_study(out, "brain", source="sra", metadata=sheet)
    aggregate(out)
    path = index_output(out, "all")
    for condition, runs in {
        "genotype:+/+": "a",
        "genotype:+/-": "b",
        "genotype:-/-": "c",
        "genotype:trp53+/+": "",
        "genotype!:+/+": "bc",
        "cells:cd4+ t cell naive": "a",
        "CD4-": "b",
        "cells:CD4": "ab",
        "cells:T-cell": "ab",
        "cells:t - cell": "ab",
    }.items():
        found = chosen(path, f"sids=brain&sfilter={quote(condition)}")
        assert found == [f"brain/{run}" for run in runs], condition
    with pytest.raises(QueryError, match="needs a field"):
        chosen(path, "sfilter=-/-")


def test_rare_attributes_past_the_limit_stay_searchable(out, monkeypatch, caplog):
    monkeypatch.setattr(metadata, "MAX_ATTRIBUTES", 1)
    path = index_output(out, "all")
    assert "commonest" in caplog.text
    assert "site" not in ask(path, "samples", "all=1")
    assert chosen(path, "sfilter=condition:control") == ["liver/b"]
    assert chosen(path, "sfilter=sample_attributes:upper") == ["brain/c"]


def test_groups(out):
    path = index_output(out, "all", group_by=["CONDITION", "site", "age"])
    assert chosen(path, "sids=liver") == ["liver/a", "liver/b"]
    assert chosen(path, "sids=site:liver") == ["brain/a"]
    assert chosen(path, "sids=treated") == ["brain/a", "liver/a"]
    assert chosen(path, "sids=left_ upper") == ["brain/c"]
    assert chosen(path, "sids=age:31") == ["liver/a"]


def test_options_are_remembered_and_nothing_is_done_twice(out, catalog):
    path = index_output(out, "all", annotation="G026", group_by=["condition"])
    before = path.stat()
    assert index_output(out, "all").stat().st_mtime_ns == before.st_mtime_ns
    add_run(out, catalog, "later", "z", seed=20)
    aggregate(out)
    assert_holds_the_tree(index_output(out, "all"), out, "G026", EVERYWHERE)
    assert chosen(path, "sids=control") == ["liver/b"]
    with pytest.raises(QueryError, match="neither"):
        chosen(index_output(out, "all", group_by=["study"]), "sids=control")


def test_a_requantified_annotation(out, cli, tmp_path):
    gtf = tmp_path / "new.gtf"
    gtf.write_text('chr10\tx\texon\t5\t50\t.\t+\t.\tgene_id "new"; transcript_id "t";\n')
    cli("requantify", out.root, "--annotation", f"NEW={gtf}")
    path = index_output(out, "all", annotation="NEW")
    assert_holds_the_tree(path, out, "NEW", EVERYWHERE)
    assert ask(path, "genes", "regions=new")["end"].tolist() == ["50"]


def test_an_id_belongs_to_one_junction_for_good(tmp_path, catalog, monkeypatch):
    monkeypatch.setattr(junction_ids, "_PER_RECORD", 2)
    out, given, states = OutputTree(tmp_path), {}, []
    add_run(out, catalog, "empty", "e", depth=0)
    for seeds in ([], [1], [], [2], [2, 3], [4], [1]):
        for folder in (out.root / "runs").glob("s*"):
            shutil.rmtree(folder)
        for seed in seeds:
            add_run(out, catalog, f"s{seed}", "r", seed=seed)
        aggregate(out)
        ids = indexing.junction_ids(index_output(out, "all"), EVERYWHERE)
        assert ids.keys() == indexing.tree_junctions(out).keys()
        assert all(given.setdefault(place, number) == number for place, number in ids.items())
        states.append(ids)
    assert states[1] == states[-1] != states[-2]
    assert len(set(given.values())) == len(given) > len(states[1])


def test_two_at_once_take_turns(out, cli):
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda _: cli("index", out.root, "--name", "all"), range(2)))
    assert sorted("up to date" in result.stderr for result in results) == [False, True]
    assert [path.name for path in (out.root / "index").iterdir()] == ["all.sqlite"]


def test_a_study_that_changes_meanwhile_is_an_error(out, catalog, monkeypatch):
    path = index_output(out, "all")
    before, add_sums = path.read_bytes(), from_tree.add_sums

    def meddle(*arguments):
        add_run(out, catalog, "liver", "a", seed=30)
        aggregate(out)
        add_sums(*arguments)

    monkeypatch.setattr(from_tree, "add_sums", meddle)
    with pytest.raises(MonorailError, match=r"liver.*changed while it was read"):
        index_output(out, "all", annotation="G026")
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Snaptron", {}, "server uses"),
        ("openapi.json", {}, "server uses"),
        ("../up", {}, "cannot be used"),
        ("all", {"annotation": "G1"}, "G029, G026"),
        ("all", {"group_by": ["conditoin"]}, "(?i)condition"),
    ],
)
def test_bad_options(out, name, options, message):
    with pytest.raises(InputError, match=message):
        index_output(out, name, **options)
    assert not list(out.root.glob("index/*"))


def test_damage_is_named(out):
    index_output(out, "all").write_bytes(b"junk" * 100)
    with pytest.raises(InputError, match="remove it"):
        index_output(out, "all")
    next(out.recount3.rglob("*.liver.ALL.MM.gz")).write_bytes(gzip.compress(b""))
    with pytest.raises(InputError, match="study liver has a file"):
        index_output(out, "other")


@pytest.mark.xdist_group("airway")
def test_airway_agrees_with_its_recount3_files(airway_output, tmp_path):
    out = OutputTree(shutil.copytree(airway_output.root, tmp_path / "out", symlinks=True))
    path = index_output(out, "airway")
    assert_holds_the_tree(path, out, "G028", "chr1")
    for name in ("GNB1", "ENSG00000078369"):
        genes = indexing.reply_text(path, "genes", f"regions={name}&exact=1").splitlines()
        assert len(genes) == 2
        assert "ENSG00000078369.17:GNB1:" in genes[1]
    start = int(genes[1].split("\t")[3])
    bases = ask(path, "bases", f"regions=chr1:{start}-{start + 1999}")
    for (_, run), rail_id in tree_runs(out).items():
        with pyBigWig.open(str(next(out.recount3.rglob(f"*_{run}.ALL.bw")))) as bigwig:
            expected = np.nan_to_num(bigwig.values("chr1", start - 1, start + 1999))
        assert expected.any() == (run != "SRR1039512")  # That run has no read here.
        assert bases[str(rail_id)].astype(int).tolist() == expected.tolist()


def test_an_outdated_compilation_gives_a_warning(out, catalog, caplog):
    def warnings():
        caplog.clear()
        monorail.Snaptron(out.root)
        find_compilations([out.root])
        return caplog.text.count("Run `monorail index` again")

    os.utime(index_output(out, "all"), (0, 0))  # Dates alone, as after a copy, prove nothing.
    assert warnings() == 0
    add_run(out, catalog, "liver", "late")
    aggregate(out)
    assert warnings() == 2
    path = index_output(out, "all")
    assert warnings() == 0
    os.utime(path, (0, 0))
    (out.receipts / "liver.json").write_text("damaged")
    assert warnings() == 0


def test_nothing_is_left_in_a_wrong_folder(tmp_path):
    with pytest.raises(InputError, match="no aggregated study"):
        index_output(OutputTree(tmp_path), "all")
    assert not list(tmp_path.iterdir())
