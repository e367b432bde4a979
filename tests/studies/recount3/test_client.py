"""The tree as the recount3 client from PyPI reads it."""

import gzip
import re
import shutil
from collections import defaultdict
from itertools import pairwise
from urllib.request import urlopen

import numpy as np
import pyBigWig
import pytest

from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import record_study
from monorail.studies.recount3.tree import aggregate
from tests.support.synthetic_runs import add_run


@pytest.fixture(scope="module")
def aggregated(finished, tmp_path_factory):
    out = OutputTree(shutil.copytree(finished.root, tmp_path_factory.mktemp("client") / "out"))
    aggregate(out, threads=2)
    return out


@pytest.fixture(scope="module")
def runs(aggregated, study):
    return {run: aggregated.run(study.study, run) for run in sorted(study.runs)}


@pytest.fixture(scope="module")
def depths(runs):
    """For each contig, the bigWigs' values as bases by runs."""
    columns = defaultdict(list)
    for folder in runs.values():
        with pyBigWig.open(str(folder.bigwig())) as bigwig:
            for contig, length in bigwig.chroms().items():
                columns[contig].append(np.nan_to_num(bigwig.values(contig, 0, length)))
    return {contig: np.array(values, np.int64).T for contig, values in columns.items()}


@pytest.fixture(scope="module")
def transcripts(study):
    """(gene, transcript, contig, strand): exons, from the GTF of G026."""
    exons = defaultdict(list)
    with (gzip.open if study.annotation.suffix == ".gz" else open)(study.annotation, "rt") as file:
        for fields in (line.split("\t") for line in file if "\texon\t" in line):
            ids = dict(re.findall(r'(\w+) "([^"]*)"', fields[8]))
            key = ids["gene_id"], ids["transcript_id"], fields[0], fields[6]
            exons[key].append((int(fields[3]), int(fields[4])))
    return exons


def by_row(rse):
    return dict(zip(rse.get_row_names(), rse.get_assay("raw_counts").tolist(), strict=True))


def test_genes_load_and_scale(serve, aggregated, study, runs, depths, transcripts):
    client = serve(aggregated)
    rse = client.create_rse(project=study.study, annotation_extension="G026")
    bases = defaultdict(set)
    for (gene, _, contig, _), exons in transcripts.items():
        bases[gene, contig].update(base for start, end in exons for base in range(start - 1, end))
    expected = {g: depths[contig][list(at)].sum(0).tolist() for (g, contig), at in bases.items()}
    assert list(rse.get_column_names()) == list(runs)
    assert by_row(rse) == expected
    lengths = dict(zip(rse.get_row_names(), rse.get_row_data()["bp_length"], strict=True))
    assert lengths == {gene: len(at) for (gene, _), at in bases.items()}

    sums = np.array([expected[gene] for gene in rse.get_row_names()])
    auc = sum(values.sum(0) for values in depths.values())
    assert auc.all()
    by_auc = client.se.transform_counts(rse, round_to_integers=False).to_numpy()
    assert by_auc == pytest.approx(sums * 4e7 / auc)
    assert client.se.is_paired_end(rse).all()
    mapped_length = [float(run.read_qc().star["Average mapped length"]) for run in runs.values()]
    reads = client.se.compute_read_counts(rse, round_to_integers=False).to_numpy()
    assert reads == pytest.approx(sums / mapped_length)
    assert client.se.compute_scale_factors(rse, by="mapped_reads").gt(0).all()

    for url, folder in zip(rse.get_column_data()["BigWigURL"], runs.values(), strict=True):
        with urlopen(url) as reply:
            assert reply.read() == folder.bigwig().read_bytes()


def test_exons_load(serve, aggregated, study, depths, transcripts):
    rse = serve(aggregated).create_rse(project=study.study, genomic_unit="exon")
    assert by_row(rse) == {
        f"{contig}|{start}|{end}|{strand}": depths[contig][start - 1 : end].sum(0).tolist()
        for (_, _, contig, strand), exons in transcripts.items()
        for start, end in exons
    }


@pytest.mark.parametrize(("kind", "last_column"), [("ALL", 8), ("UNIQUE", 7)])
def test_junctions_load(serve, aggregated, study, runs, transcripts, kind, last_column):
    expected = defaultdict(lambda: [0] * len(runs))
    for column, folder in enumerate(runs.values()):
        with gzip.open(folder.path / "SJ.out.tab.gz", "rt") as file:
            for fields in map(str.split, file):
                name = f"{fields[0]}:{fields[1]}-{fields[2]}:{'*+-'[int(fields[3])]}"
                expected[name][column] = sum(map(int, fields[6:last_column]))
    rse = serve(aggregated).create_rse(
        project=study.study, genomic_unit="junction", junction_type=kind
    )
    names = list(rse.get_row_names())
    assert list(rse.get_column_names()) == list(runs)
    assert dict(zip(names, rse.get_assay("counts").toarray().tolist(), strict=True)) == expected

    introns = {
        f"{contig}:{left[1] + 1}-{right[0] - 1}"
        for (_, _, contig, _), exons in transcripts.items()
        for left, right in pairwise(sorted(exons))
    }
    annotated = list(rse.get_row_data()["annotated"])
    assert annotated == [name[:-2] in introns for name in names]
    assert any(annotated)


def test_awkward_text_and_an_empty_run_do_not_derail_the_client(serve, out, catalog):
    add_run(out, catalog, "S1", "1")
    add_run(out, catalog, "S1", "empty", depth=0)
    add_run(out, catalog, "S1", "z", seed=2)
    metadata = {
        "1": {"sample_title": '"5 inch #1', "note": "two\r\nlines\tand\u2028more\x00"},
        "empty": {"sample_title": "O'Brien's µ", "note": ";a|b;;;c;", "x|y;": "z"},
    }
    record_study(out, "S1", source="sra", metadata=metadata)
    aggregate(out)
    client = serve(out)
    rse = client.se.expand_sra_attributes(client.create_rse(project="S1"))
    samples = rse.get_column_data().to_pandas()
    assert list(samples["external_id"]) == ["1", "empty", "z"]
    assert list(samples["sra__sample_title"]) == ['"5 inch #1', "O'Brien's µ", ""]
    assert list(samples["sra_attribute.note"])[:2] == ["two lines and more", ";a/b;c;"]
    assert samples["sra_attribute.x/y"]["empty"] == "z"
    junctions = client.create_rse(project="S1", genomic_unit="junction").get_assay("counts")
    assert junctions.toarray().any(axis=0).tolist() == [True, False, True]
