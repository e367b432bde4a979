"""The client's public API, `monorail.Snaptron`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, get_args

import pandas as pd

from monorail.errors import InputError
from monorail.query.client import functions
from monorail.query.client.frames import ask_frame, count_table
from monorail.query.client.merging import combine
from monorail.query.client.questions import Question, checked_batch, question_of, read_questions
from monorail.query.client.sources import Source
from monorail.query.language import Kind

Texts = str | Iterable[str]
Ids = int | str | Iterable[int | str]
Queries = str | os.PathLike[str] | pd.DataFrame | Iterable[Mapping[str, Any]]


class _Placement(TypedDict, total=False):
    contains: bool
    exact: bool
    either: Literal[1, 2] | None


class _SampleChoice(TypedDict, total=False):
    metadata: Texts | None
    samples: Ids | None


class _RowChoice(_Placement, _SampleChoice, total=False):
    filters: Texts | None
    ids: Ids | None


class Snaptron:
    """A compilation in an output folder, or on a server. With only one there, it needs no name.

    A region is `chr1:100-5000`, 1-based and inclusive, or a gene's name or id. `queries` is a
    query file, or a DataFrame or dicts with such a file's columns. See docs/query.md.
    """

    def __init__(self, location: str | os.PathLike[str], name: str | None = None) -> None:
        self._source = Source(os.fspath(location), name)

    def __repr__(self) -> str:
        return f"Snaptron({self._source.location!r}, {self.name!r})"

    @property
    def name(self) -> str:
        return self._source.name

    def junctions(self, region: Texts | None = None, **choice: Unpack[_RowChoice]) -> pd.DataFrame:
        """Return junctions in genome order. `counts` unpacks their column `samples`."""
        return self._ask("junctions", {"region": region, **choice})

    def genes(self, region: Texts | None = None, **choice: Unpack[_RowChoice]) -> pd.DataFrame:
        """Return genes, with their coverage sums."""
        return self._ask("genes", {"region": region, **choice})

    def exons(self, region: Texts | None = None, **choice: Unpack[_RowChoice]) -> pd.DataFrame:
        """Return exons, with their coverage sums."""
        return self._ask("exons", {"region": region, **choice})

    def bases(self, region: Texts, **choice: Unpack[_SampleChoice]) -> pd.DataFrame:
        """Return coverage, with a row for each base (0-based) and a column for each rail id."""
        return self._ask("bases", {"region": region, **choice})

    def samples(self, **choice: Unpack[_SampleChoice]) -> pd.DataFrame:
        """Return the metadata of all samples, or of the chosen ones."""
        return self._ask("samples", choice)

    def annotations(self, region: Texts, **choice: Unpack[_Placement]) -> pd.DataFrame:
        """Return transcripts, with a GTF's columns."""
        return self._ask("annotations", {"region": region, **choice})

    def batch(self, queries: Queries, kind: Kind = "junctions") -> pd.DataFrame:
        """Run several queries, and return one table with each query's rows in turn."""
        if kind not in get_args(Kind):
            raise InputError(f"kind is one of {', '.join(get_args(Kind))}, not {kind!r}.")
        return ask_frame(self._source, kind, _questions(queries))

    def jir(self, queries: Queries) -> pd.DataFrame:
        """Rank the samples by the junction inclusion ratio, (B - A) / (A + B + 1).

        Of the two groups, A is the first by name.
        """
        return functions.jir(self._source, _questions(queries))

    def psi(self, queries: Queries, *, min_count: float = 20) -> pd.DataFrame:
        """Rank the samples by a cassette exon's percent spliced in, or -1 with too few reads."""
        return functions.psi(self._source, _questions(queries), min_count)

    def ssc(self, queries: Queries) -> pd.DataFrame:
        """Count for each group the samples that have reads in every one of its queries."""
        return functions.ssc(self._source, _questions(queries))

    def ts(self, queries: Queries, field: str) -> pd.DataFrame:
        """Test each group's tissue specificity.

        Returns whether each sample has the group, and a Kruskal-Wallis test across the values of
        `field`.
        """
        return functions.ts(self._source, _questions(queries), field)

    def intersection(self, queries: Queries, *others: "Snaptron") -> pd.DataFrame:
        """Return the junctions that every query of a group finds, here and in all `others`."""
        return combine(self._with(others), _questions(queries), in_every=True)

    def union(self, queries: Queries, *others: "Snaptron") -> pd.DataFrame:
        """Return the junctions that any query of a group finds, here or in any of `others`."""
        return combine(self._with(others), _questions(queries), in_every=False)

    @staticmethod
    def counts(features: pd.DataFrame, *, wide: bool = False) -> pd.DataFrame:
        """Unpack the column `samples` into a row for each count.

        With `wide`, the result is a matrix of features by rail ids.
        """
        return count_table(features, wide=wide)

    def _ask(self, kind: Kind, cells: Mapping[str, object]) -> pd.DataFrame:
        return ask_frame(self._source, kind, [question_of(cells)])

    def _with(self, others: Sequence["Snaptron"]) -> list[Source]:
        return [self._source, *(other._source for other in others)]


def _questions(queries: Queries) -> list[Question]:
    if isinstance(queries, str | os.PathLike):
        if not Path(queries).exists():
            remedy = 'Give a query file, or a list such as [{"region": "CD99"}]'
            raise InputError.at(queries, "does not exist", remedy)
        return read_questions(Path(queries))
    rows: Iterable[Mapping[Any, Any]]
    if isinstance(queries, pd.DataFrame):
        records = queries.to_dict("records")
        rows = ({name: c for name, c in row.items() if not _is_gap(c)} for row in records)
    else:
        rows = list(queries)
        if not all(isinstance(row, Mapping) for row in rows):
            raise InputError('Give the queries as a list such as [{"region": "CD99"}].')
    return checked_batch([question_of(row, f"Query {at}") for at, row in enumerate(rows, 1)])


def _is_gap(cell: Any) -> bool:
    return pd.api.types.is_scalar(cell) and (pd.isna(cell) or cell == "")
