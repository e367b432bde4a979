import numpy as np
import pandas as pd
import pytest

import monorail
from tests.support import oracles
from tests.support.alignments import naive_depths


@pytest.fixture(params=["bam", "bigwig"])
def coverage(request, data):
    return monorail.read_coverage(getattr(data, request.param))


def test_every_public_name_exists():
    assert all(getattr(monorail, name) for name in monorail.__all__)


def test_contigs_auc_and_values(coverage, data):
    assert coverage.contigs == data.contigs
    assert coverage.auc() == sum(depths.sum() for depths in data.depths.values())
    oracles.assert_same_depths({name: coverage.values(name) for name in data.contigs}, data.depths)
    for start, end in (4_090, 4_100), (4_096, 8_192), (7, 7), (20_000, 20_001):
        np.testing.assert_array_equal(coverage.values("1", start, end), data.depths["1"][start:end])


def test_intervals_spell_out_the_depths(coverage, data):
    own = coverage.intervals().query("contig == 'MT'")
    np.testing.assert_array_equal(
        np.repeat(own["value"], own["end"] - own["start"]), data.depths["MT"]
    )


def test_a_table_keeps_its_rows_and_columns(coverage, data, caplog):
    table = pd.DataFrame(
        {"c": [1, "gone"], "s": [50, 0], "e": [950, 9], "n": "x"}, index=["a", "b"]
    )
    expected = table.assign(mean=[data.depths["1"][50:950].mean(), 0])
    pd.testing.assert_frame_equal(coverage.summarize(table, "mean"), expected)
    assert "lacks 1 of the regions' 2 contigs, such as 'gone'" in caplog.text


def test_windows(coverage, data):
    found = coverage.summarize(1_000, "max").query("contig == 'MT'")
    assert found["max"].tolist() == [
        data.depths["MT"][n : n + 1_000].max() for n in range(0, 8_192, 1_000)
    ]


def test_a_filtered_track_as_a_bigwig(data, tmp_path):
    monorail.read_coverage(data.bam, min_mapq=10).write_bigwig(tmp_path / "a.bw")
    expected = naive_depths(data.contigs, data.fragments, lambda read: read.mapq >= 10)
    oracles.assert_same_depths(oracles.depths(tmp_path / "a.bw"), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda coverage: coverage.values("chr1"), "no contig 'chr1'"),
        (lambda coverage: coverage.values("MT", 0, 9_000), "not inside MT:0-8192"),
        (lambda coverage: coverage.summarize(10, "median"), "Use one of sum"),
        (lambda coverage: coverage.summarize(pd.DataFrame([["1", 9, 3]])), "not a possible region"),
        (lambda coverage: coverage.summarize(pd.DataFrame([["1", 0.5, 3]])), "whole numbers"),
    ],
)
def test_mistakes_are_named(data, call, message):
    with pytest.raises(monorail.InputError, match=message):
        call(monorail.read_coverage(data.bigwig))
