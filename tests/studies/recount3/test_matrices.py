import gzip
from itertools import pairwise

import numpy as np
import pytest
import scipy.io

from monorail.formats._integer_text import format_rows
from monorail.store.recount3_paths import StudyPaths
from monorail.studies.recount3 import junctions, sums, transpose
from monorail.studies.recount3.tree import aggregate
from monorail.system import merge_buffer
from tests.support.synthetic_runs import ANNOTATIONS, INTRONS, add_run, make_catalog, read_rows


@pytest.fixture(params=["whole", "by blocks"])
def truths(request, out, catalog, monkeypatch):
    if request.param == "by blocks":
        monkeypatch.setattr(sums, "TILE_CELLS", 4 * len(catalog.pieces))
        monkeypatch.setattr(sums, "BLOCK_CELLS", 16)
        monkeypatch.setattr(transpose, "_MOST_BAND_CELLS", 32)
        monkeypatch.setattr(merge_buffer, "MIN_ROWS", 1)
        monkeypatch.setattr(junctions, "BLOCK_ROWS", 2)
    depths = {"a": 50, "b": 1, "empty": 0, "deep": 2**33, "c": 3000}
    truths = {
        run: add_run(out, catalog, "S1", run, seed=seed, depth=depth)
        for seed, (run, depth) in enumerate(depths.items())
    }
    aggregate(out, threads=2)
    return dict(sorted(truths.items()))


@pytest.fixture
def paths(out):
    return StudyPaths(out.recount3, "human", "sra", "S1")


def test_a_gene_sums_each_base_of_its_own_exons_once(truths, paths):
    for code, genes in ANNOTATIONS.items():
        rows = {row.pop("gene_id"): row for row in read_rows(paths.sums("gene", code))}
        assert rows.keys() == genes.keys()
        for gene, (contig, _, transcripts) in genes.items():
            bases = {b for exons in transcripts for s, e in exons for b in range(s - 1, e)}
            assert rows[gene] == {
                run: str(truth.coverage[contig][list(bases)].sum()) for run, truth in truths.items()
            }


def test_an_exon_sums_its_bases(truths, paths):
    for code, genes in ANNOTATIONS.items():
        rows = read_rows(paths.sums("exon", code))
        assert {row.pop("chromosome|start_1base|end_1base|strand"): row for row in rows} == {
            f"{contig}|{start}|{end}|{strand}": {
                run: str(truth.coverage[contig][start - 1 : end].sum())
                for run, truth in truths.items()
            }
            for contig, strand, transcripts in genes.values()
            for exons in transcripts
            for start, end in exons
        }


def test_sums_are_dated_by_the_newest_run(truths, paths):
    assert gzip.decompress(paths.sums("gene", "G026").read_bytes()).splitlines()[:3] == [
        b"##annotation=G026",
        b"##date.generated=2024-03-05 12:00:00",
        b"gene_id\ta\tb\tc\tdeep\tempty",
    ]


def test_junction_counts(truths, paths):
    ids = [row["rail_id"] for row in read_rows(paths.table("recount_project"))]
    for kind, taken in (("ALL", 2), ("UNIQUE", 1)):
        expected = [
            [sum(truth.junctions.get(intron, ())[:taken]) for truth in truths.values()]
            for intron in INTRONS
        ]
        matrix = scipy.io.mmread(paths.junctions(kind, "MM"))
        assert matrix.toarray().tolist() == expected
        assert matrix.data.all()
        assert [row["rail_id"] for row in read_rows(paths.junctions(kind, "ID"))] == ids


def test_junctions_are_described(truths, paths):
    known = {
        code: {
            (contig, left[1] + 1, right[0] - 1)
            for contig, _, transcripts in genes.values()
            for exons in transcripts
            for left, right in pairwise(exons)
        }
        for code, genes in sorted(ANNOTATIONS.items())
    }

    def codes(contig, side, site):
        having = [c for c in known if any((i[0], i[side]) == (contig, site) for i in known[c])]
        return ",".join(having) or "0"

    expected = [
        {
            "chromosome": contig,
            "start": str(start),
            "end": str(end),
            "length": str(end - start + 1),
            "strand": strand,
            "annotated": str(int(any((contig, start, end) in each for each in known.values()))),
            "left_motif": motif[:2],
            "right_motif": motif[2:],
            "left_annotated": codes(contig, 1, start),
            "right_annotated": codes(contig, 2, end),
        }
        for contig, start, end, strand, motif in INTRONS
    ]
    assert expected[0]["left_annotated"] == "G026,G029"
    assert read_rows(paths.junctions("ALL", "RR")) == expected
    assert read_rows(paths.junctions("UNIQUE", "RR")) == expected


def test_a_study_without_junctions_has_empty_junction_files(out, catalog, paths):
    add_run(out, catalog, "S1", "empty", depth=0)
    aggregate(out)
    assert read_rows(paths.junctions("ALL", "RR")) == []
    assert scipy.io.mminfo(paths.junctions("ALL", "MM"))[:3] == (0, 1, 0)


def test_an_annotation_without_introns_annotates_no_junction(out, tmp_path, paths):
    catalog = make_catalog(tmp_path, {"ERCC": {"spike": ("chrM", "+", [[(1, 300)]])}})
    add_run(out, catalog, "S1", "a")
    aggregate(out)
    rows = read_rows(paths.junctions("ALL", "RR"))
    assert {(r["annotated"], r["left_annotated"], r["right_annotated"]) for r in rows} == {
        ("0", "0", "0")
    }


def test_integers_are_formatted_as_python_does():
    edges = [sign * (10**n + d) for sign in (1, -1) for n in range(19) for d in (-1, 0, 1)]
    every_group = range(0, 10**8 + 1, 10_001)  # each four digits, on either side
    values = np.array([*edges, *every_group, 2**63 - 1, -(2**63)]).reshape(-1, 2)
    lines = [f"{left}\t{right}\n" for left, right in values.tolist()]
    assert format_rows(values).decode() == "".join(lines)
    assert format_rows(values[:2], "gène\n\n".encode()).decode() == f"gène\t{lines[0]}\t{lines[1]}"
    assert format_rows(values[:0], b"") == b""
    with pytest.raises(ValueError, match="one line of labels"):
        format_rows(values, b"only one\n")
