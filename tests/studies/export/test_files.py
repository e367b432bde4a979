import csv
import gzip

import anndata
import numpy as np
import pandas as pd
import pytest

import monorail
from monorail import InputError
from monorail.store.study_notes import record_study
from monorail.studies.export import writers
from monorail.studies.export.writers import Destination
from monorail.studies.recount3.tree import aggregate
from tests.support.synthetic_runs import add_run


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(writers, "TEXT_CELLS", 12)
    monkeypatch.setattr(writers, "GROUP_CELLS", 12)


def write(data, path, **options):
    destination = Destination.checked(path, None, **options)
    destination.write(data)
    return destination.paths


def read(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    return pd.read_table(path)


@pytest.mark.parametrize("ending", ["tsv", "tsv.gz", "parquet"])
@pytest.mark.parametrize(("level", "unit"), [("gene", "tpm"), ("exon", None), ("junction", None)])
def test_tables_hold_what_was_loaded(two_studies, tmp_path, ending, level, unit):
    data = monorail.load(two_studies[0].root, level=level, unit=unit)
    paths = write(data, tmp_path / f"x.{ending}")
    assert [p.name for p in paths] == [
        f"x.{part}{ending}" for part in ("", "samples.", "features.")
    ]
    matrix, samples, features = (table.set_index(table.columns[0]) for table in map(read, paths))
    assert matrix.index.name == f"{level}_id"
    assert list(matrix.index) == list(data.var_names)
    np.testing.assert_allclose(matrix.T, data.to_df(), rtol=1e-14)
    assert list(samples.index) == list(matrix) == list("deabc")
    assert list(samples) == list(data.obs)
    np.testing.assert_array_equal(samples.dose, data.obs.dose)
    assert list(features.index) == list(matrix.index)
    for column in ("chromosome", "start", "end", "strand"):
        assert list(features[column]) == list(data.var[column])

    long = read(write(data, tmp_path / f"long.{ending}", long=True)[0])
    cells = {(f, run): n for f, row in matrix.iterrows() for run, n in row.items() if n}
    assert {(f, run): n for f, run, n in long.to_numpy()} == pytest.approx(cells, rel=1e-14)
    assert len(long) == len(cells)


@pytest.mark.parametrize("name", ["x.tsv", "x.parquet", "x.h5ad"])
def test_a_study_without_junctions(out, catalog, tmp_path, name):
    add_run(out, catalog, "S1", "a", depth=0)
    aggregate(out)
    path = write(monorail.load(out.root, "S1", "junction"), tmp_path / name)[0]
    table = anndata.read_h5ad(path).to_df().T.reset_index() if "h5ad" in name else read(path)
    assert (list(table), len(table)) == (["junction_id", "a"], 0)


@pytest.mark.parametrize("long", [False, True])
def test_no_cell_of_a_tsv_is_a_formula(out, catalog, tmp_path, long):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", '"=1+1"', '"5 inch', "-5.50 µl"]
    add_run(out, catalog, "S1", "a")
    record_study(out, "S1", source="sra", metadata={"a": {t: t for t in texts} | {"n": "-5"}})
    aggregate(out)
    (tmp_path / "p.bed").write_text("".join(f"chr2\t0\t9\t{text}\n" for text in texts[:4]))
    monorail.add_annotation(out.root, "P", tmp_path / "p.bed")
    data = monorail.load(out.root, "S1", "region")

    tables = []
    for path in write(data, tmp_path / "x.tsv", long=long):
        with path.open(newline="", encoding="utf-8") as file:
            tables.append(list(csv.reader(file, "excel-tab")))
    matrix, samples, features = tables
    marked = [text if text[0] == '"' else f"'{text}" for text in texts]
    assert [row[0] for row in matrix[1:]] == [row[0] for row in features[1:]] == marked[:4]
    sample = dict(zip(*samples, strict=True))
    assert [sample[text] for text in marked] == marked
    assert sample["n"] == "-5"

    exact = read(write(data, tmp_path / "x.parquet")[1])
    assert [exact[text][0] for text in texts] == texts


def test_a_failure_leaves_the_old_files(two_studies, tmp_path, monkeypatch):
    paths = write(monorail.load(two_studies[0].root, "S1"), tmp_path / "x.tsv.gz")
    before = {path: gzip.decompress(path.read_bytes()) for path in paths}

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(writers, "format_rows", full_disk)
    with pytest.raises(OSError, match="No space"):
        write(monorail.load(two_studies[0].root, "S.2", "exon"), paths[0])
    assert {path: gzip.decompress(path.read_bytes()) for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "format", "message"),
    [
        ("x.xlsx", None, "--format"),
        ("x.parquet.gz", None, "only TSV"),
        ("folder", "tsv", "not a file"),
        ("sra.gene_sums.S1.G026.gz", "tsv", "one of recount3's files"),
    ],
)
def test_bad_destinations(tmp_path, name, format, message):
    (tmp_path / "folder").mkdir()
    (tmp_path / "sra.gene_sums.S1.G026.gz").touch()
    with pytest.raises(InputError, match=message):
        Destination.checked(tmp_path / name, format)


def test_a_place_that_cannot_be_written_is_refused_before_loading(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file: is not a folder that you can write to"):
        Destination.checked(tmp_path / "file" / "x.h5ad", None)
    monkeypatch.setattr(writers.os, "access", lambda *_: False)  # Root may write anywhere.
    with pytest.raises(InputError, match="is not a folder that you can write to"):
        Destination.checked(tmp_path / "new" / "x.h5ad", None)


def test_the_command(cli, two_studies, tmp_path):
    out, truths = two_studies
    to = tmp_path / "new" / "junctions"
    flags = "--study S1 --study S.2 --level junction --format h5ad --to".split()
    assert cli("export", out.root, *flags, to).stdout == f"{to}\n"
    data = anndata.read_h5ad(to)
    totals = [sum(map(sum, truth.junctions.values())) for truth in truths.values()]
    assert data.to_df().sum(axis=1).tolist() == totals
    assert cli("export", tmp_path, *flags, to, check=False).returncode == 2
