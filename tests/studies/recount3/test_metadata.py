import re
import subprocess
from collections import Counter

import pytest

from monorail.errors import InputError
from monorail.store.recount3_paths import COMMON_TABLES, StudyPaths
from monorail.store.run_qc import AssignmentQC, CoverageQC, ReadQC
from monorail.store.study_notes import read_notes, record_study
from monorail.studies.recount3.qc_tables import qc_row, read_qc_row
from monorail.studies.recount3.tree import aggregate
from tests.support.synthetic_runs import add_run, make_qc, read_rows


def published(shared, table):
    return read_rows(shared / f"data/recount3/sra.{table}.DRP002835.MD.gz")


def qc_with(**fields):
    return make_qc(5000, ["G026"]).model_copy(update=fields)


@pytest.fixture
def table(out, catalog):
    add_run(out, catalog, "S1", "a")

    def first_row(name, metadata=None):
        record_study(out, "S1", source="sra", metadata={"a": metadata or {}})
        aggregate(out)
        return read_rows(StudyPaths(out.recount3, "human", "sra", "S1").table(name))[0]

    return first_row


@pytest.mark.parametrize("name", ["sra", *COMMON_TABLES])
def test_tables_have_the_published_columns(shared, table, name):
    added = ["duplicate_reads_%"] * (name == "recount_qc")
    assert list(table(name)) == [*published(shared, name)[0], *added]


def test_derived_qc_columns_match_the_published_rows(shared):
    for row in published(shared, "recount_qc"):
        logged = {
            name.removeprefix("star.").replace("_", " ").capitalize(): value
            for name, value in row.items()
            if name.startswith("star.") and not name.endswith(("2", "_both", "all_mapped_reads"))
        }
        qc = qc_with(
            star=logged,
            coverage=CoverageQC(
                auc_all=row["bc_auc.all_reads_all_bases"],
                auc_unique=row["bc_auc.unique_reads_all_bases"],
                annotated_auc_all=row["bc_auc.all_reads_annotated_bases"],
                annotated_auc_unique=row["bc_auc.unique_reads_annotated_bases"],
                intron_sum=row["intron_sum"],
            ),
            alignments=int(row["gene_fc_count_all.total"]),
            assigned={
                "G026": AssignmentQC(
                    **{
                        f"{level}_{kind}": row[f"{level}_fc_count_{kind}.assigned"]
                        for level in ("gene", "exon")
                        for kind in ("all", "unique")
                    }
                )
            },
            junctions=int(row["junction_count"]),
            junction_reads=int(row["junction_coverage"]),
        )
        # The table does not hold the counts behind the shares of contigs.
        ours = {k: str(v) for k, v in qc_row(qc, "G026").items() if not k.startswith("aligned_")}
        del ours["duplicate_reads_%"]  # which the original does not measure
        assert len(ours) == len(row) - 6
        assert ours == {name: row[name] for name in ours}


def test_read_qc_matches_the_published_row(shared):
    reads = ReadQC(
        reads=27088174,
        bases=1029350612,
        min_length=38,
        max_length=38,
        mean_length=38,
        base_percent={"A": 25.81, "C": 24.58, "G": 23.5, "T": 26.1, "N": 0.01},
        distinct_qualities=39,
        mean_quality=38.31,
        error_quality=23.38,
        mean_quality_by_position=[],
    )
    ours = [(name, str(value)) for name, value in read_qc_row(reads).items()]
    assert ours == list(published(shared, "recount_seq_qc")[0].items())[3:]


@pytest.mark.parametrize("names", [("chrM", "chrX", "chrY"), ("MT", "X", "Y")])
def test_shares_of_contigs(names):
    records = dict(zip((*names, "chrX_random"), (1, 50, 20, 229), strict=True))
    row = qc_row(qc_with(records_per_contig=records), "G026")
    assert [row[f"aligned_reads%.chr{name}"] for name in "mxy"] == [0.33, 16.67, 6.67]


def test_fragment_figures_are_megadepths(tmp_path):
    lengths = [100, 200, 200, 200, 301, 301, 999, 1000, 1001, 5000]
    lines = ["@SQ\tSN:c\tLN:100000"]
    for number, length in enumerate(lengths):
        left = 1 + 6000 * number
        right = left + length - 20
        for flag, at, mate, span in ((99, left, right, length), (147, right, left, -length)):
            lines.append(f"r{number}\t{flag}\tc\t{at}\t255\t20M\t=\t{mate}\t{span}\t{'A' * 20}\t*")
    (tmp_path / "pairs.sam").write_text("\n".join(lines) + "\n")
    for command in (
        "samtools view -b -o pairs.bam pairs.sam",
        "megadepth pairs.bam --frag-dist --prefix pairs",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    figures = re.findall(r"STAT\t(\w+)\t(.+)", (tmp_path / "pairs.frags.tsv").read_text())
    row = qc_row(qc_with(fragment_lengths=Counter(lengths)), "G026")
    assert {name: value for name, value in row.items() if name.startswith("bc_frag")} == {
        f"bc_frag.{name.lower()}": float(value) for name, value in figures
    }


def test_the_shortest_of_tied_lengths_is_the_mode():
    row = qc_row(qc_with(fragment_lengths={300: 3, 100: 1, 200: 3}), "G026")
    assert row["bc_frag.mode_length"] == 200


def test_unpaired_reads_have_their_own_columns_and_join_the_totals():
    third = {
        "Number of input reads": "100",
        "Uniquely mapped reads number": "20",
        "Number of reads mapped to multiple loci": "30",
    }
    assigned = {"G026": AssignmentQC(gene_all=120, gene_unique=60, exon_all=0, exon_unique=0)}
    row = qc_row(qc_with(star_unpaired=third, assigned=assigned), "G026")
    mapped = [row[f"star.all_mapped_reads{suffix}"] for suffix in ("", "2", "_both")]
    assert mapped == ["100", "50", "150.0"]
    assert row["star.%_mapped_reads_both"] == 75
    assert (row["gene_fc.all_%"], row["gene_fc.unique_%"]) == (80, 50)


def test_a_run_without_reads_gives_zeros():
    qc = make_qc(0, ["G026"])
    assert {float(value) for value in (qc_row(qc, "G026") | read_qc_row(qc.reads)).values()} == {0}


def test_reads_without_qualities_have_no_score(table):
    assert table("recount_seq_qc")["avgQ"] == "NA"


def test_sheet_columns_fill_the_source_table(table):
    metadata = {"Sample Title": "one", "sample_acc": "X1", "rail_id": "7", "note": ""}
    row = table("sra", metadata)
    assert (row["sample_title"], row["library_layout"], row["run_alias"]) == ("one", "single", "")
    assert row["rail_id"] != "7"
    assert row["sample_attributes"] == "Sample Title;;one|rail_id;;7|sample_acc;;X1"
    assert table("recount_pred", metadata)["sample_acc"] == "X1"


@pytest.mark.parametrize(
    ("cell", "attributes"),
    [("sex;;f|age;;old", "age;;3|sex;;f"), ("words", "age;;3|sample_attributes;;words")],
)
def test_attributes_in_a_sheet_are_merged(table, cell, attributes):
    assert table("sra", {"age": "3", "sample_attributes": cell})["sample_attributes"] == attributes


def test_all_runs_list_the_same_attributes(out, catalog):
    for run in "abc":
        add_run(out, catalog, "S1", run)
    metadata = {"a": {"sex": "f", "age": "3"}, "b": {"sex": "m", "age": ""}}
    record_study(out, "S1", source="sra", metadata=metadata)
    aggregate(out)
    rows = read_rows(StudyPaths(out.recount3, "human", "sra", "S1").table("sra"))
    cells = [row["sample_attributes"] for row in rows]
    assert cells == ["age;;3|sex;;f", "age;;|sex;;m", "age;;|sex;;"]


def test_notes_keep_earlier_runs(out):
    record_study(out, "S1", source="sra", metadata={"a": {"x": "1"}, "b": {"x": "2"}})
    record_study(out, "S1", source="lab", metadata={"b": {"y": "3"}})
    notes = read_notes(out, "S1")
    assert (notes.source, notes.metadata) == ("lab", {"a": {"x": "1"}, "b": {"y": "3"}})


@pytest.mark.parametrize(("study", "source"), [("../S", "sra"), ("S", "a/b"), ("S", "recount_qc")])
def test_unusable_names_are_refused(out, study, source):
    with pytest.raises(InputError):
        record_study(out, study, source=source, metadata={})
    assert not out.root.exists()


def test_a_name_that_clients_would_misread_is_pointed_out(out, catalog, caplog):
    add_run(out, catalog, "S1", "007")
    aggregate(out)
    assert "the name 007 in study S1" in caplog.text
