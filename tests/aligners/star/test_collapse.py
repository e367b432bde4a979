import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monorail.aligners._duplicates import DistinctReads, ReadTable
from monorail.aligners.star import collapse
from monorail.errors import InputError
from monorail.formats.reads import ReadBatch

bases = st.sampled_from(["A", "AA", "AAAA", "AAAAA", "a", "N", "ACGT"]) | st.text(
    "ACGTN", min_size=1, max_size=9
)
names = st.text("ab:1/", min_size=1, max_size=6)


def batch_of(reads, mates):
    fasta = ["".join(f">{read[0]}\n{read[1 + m]}\n" for read in reads) for m in range(mates)]
    return ReadBatch(len(reads), [bytearray(text.encode()) for text in fasta])


def sent_reads(batches):
    for batch in batches:
        lines = [bytes(fasta).splitlines() for fasta in batch.fasta]
        assert all(mate[::2] == lines[0][::2] for mate in lines)
        assert len(lines[0]) == 2 * batch.fragments
        yield from zip(
            (title[1:] for title in lines[0][::2]), *(m[1::2] for m in lines), strict=True
        )


def expanded(reads, sent):
    return Counter(
        (name.decode(), *(mate.decode() for mate in mates))
        for title, *mates in sent
        for name in reads.names_of(title)
    )


@given(
    st.lists(st.tuples(names, bases, bases), max_size=60),
    st.sampled_from([1, 2]),
    st.sampled_from([0, 400, 10**6]),
    st.sampled_from([0, 5, 1000]),
)
def test_every_read_is_stood_for_once(tmp_path_factory, reads, mates, capacity, head_start):
    reads = [read[: 1 + mates] for read in reads]
    batches = [batch_of(reads[first : first + 7], mates) for first in range(0, len(reads), 7)]
    scratch = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(collapse, "HEAD_START", head_start)
        with collapse.collapsing(batches, mates=mates, capacity=capacity, scratch=scratch) as found:
            sent = list(sent_reads(found))
            assert expanded(found, sent) == Counter(reads)
    assert found.table.bases == sum(len(mate) for read in reads for mate in read[1:])
    if (capacity, head_start) == (10**6, 1000):
        assert len(sent) == len({read[1:] for read in reads})


def test_equal_hashes_merge_no_different_reads():
    rng = random.Random(1)
    reads = [("r", "".join(rng.choices("ACGTN", k=rng.randint(1, 5)))) for _ in range(3000)]
    table = ReadTable(1, 10**6, hash_mask=0)
    assert table.add(*batch_of(reads, 1).both_mates, (0, 0)) is None
    count, fasta, _, _ = table.take(10**6)
    sent = sent_reads([ReadBatch(count, [fasta])])
    copies = {sequence.decode(): int(title.split(b":")[0]) for title, sequence in sent}
    assert copies == Counter(sequence for _, sequence in reads)


def test_the_table_keeps_to_its_capacity():
    rng = random.Random(2)
    reads = [(f"r{n}", "".join(rng.choices("ACGT", k=100))) for n in range(5000)]
    table = ReadTable(1, 100_000)
    assert table.add(*batch_of(reads, 1).both_mates, (0, 0))
    assert 70_000 < table.size <= 100_000


def test_a_read_with_very_many_copies_goes_in_parts(tmp_path):
    reads = [(f"r{number}", "ACGT") for number in range(140_000)]
    with collapse.collapsing([batch_of(reads, 1)], mates=1, capacity=10**8, scratch=tmp_path) as c:
        sent = list(sent_reads(c))
        assert (len(sent), expanded(c, sent)) == (3, Counter(reads))


def test_a_reader_that_fails_or_is_left_ends_at_once(tmp_path):
    def batches():
        yield batch_of([("a", "A"), ("b", "C")], 1)
        raise InputError("bad read")

    with collapse.collapsing(batches(), mates=1, capacity=0, scratch=tmp_path):
        pass
    with (
        collapse.collapsing(batches(), mates=1, capacity=10**6, scratch=tmp_path) as reads,
        pytest.raises(InputError, match="bad read"),
    ):
        list(reads)


@pytest.mark.parametrize(("most", "error"), [(10**6, 0), (4000, 0.05)])
def test_distinct_reads_are_counted_or_closely_estimated(most, error):
    rng = random.Random(3)
    pool = [("r", *("".join(rng.choices("ACGT", k=9)) for _ in "12")) for _ in range(60_000)]
    reads, distinct = rng.choices(pool, k=100_000), DistinctReads(most)
    distinct.add(*batch_of(reads, 2).both_mates)
    assert distinct.count == pytest.approx(len(set(reads)), rel=error)
