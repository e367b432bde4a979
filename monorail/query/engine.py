"""Answer queries. Any error in a query is raised before the first row is made."""

from collections.abc import Iterator, Sequence

import numpy as np

from monorail.query.bases import answer_bases, base_cells, require_few_cells
from monorail.query.features import answer_features
from monorail.query.language import Query, QueryError
from monorail.query.places import find_places, matching
from monorail.query.reply import Reply, first_column, table_reply
from monorail.query.samples import score_samples
from monorail.query.store import Compilation

_SAMPLES_AT_ONCE = 256
_GTF_COLUMNS = (
    *("reference", "annotation_source", "feature_type", "start", "end"),
    *("score", "strand", "unused", "attributes"),
)


def answer(compilation: Compilation, query: Query) -> Reply:
    if query.kind == "samples":
        return _answer_samples(compilation, query)
    if query.kind == "annotations":
        return _answer_annotations(compilation, query)
    if query.kind == "bases":
        return answer_bases(compilation, query)
    return answer_features(compilation, query, query.kind)


def answer_batch(compilation: Compilation, queries: Sequence[Query]) -> Reply:
    """Answer several queries as one table, with each query's rows in turn."""
    if len(queries) == 1:
        return answer(compilation, queries[0])
    first, cells = None, 0
    for number, query in enumerate(queries, 1):
        try:
            reply = answer(compilation, query)
            cells += base_cells(compilation, query) if query.kind == "bases" else 0
        except QueryError as error:
            raise type(error)(f"Query {number}: {error}") from None
        require_few_cells(cells)
        first = first or reply
        if reply.columns[1:] != first.columns[1:]:
            raise QueryError(f"Query {number} has other columns than the first. Send it alone.")
    assert first
    # Each query is answered again here, so that only one query's samples are held at a time.
    chunks = (chunk for query in queries for chunk in answer(compilation, query).chunks)
    return Reply(first.columns, first.types, chunks)


def _answer_samples(compilation: Compilation, query: Query) -> Reply:
    scores = score_samples(compilation, query)
    chosen = np.flatnonzero(~np.isnan(scores))
    chosen = chosen[np.argsort(-scores[chosen], kind="stable")]
    is_scored = bool(query.sfilters)

    def blocks() -> Iterator[list[list[str]]]:
        for first in range(0, len(chosen), _SAMPLES_AT_ONCE):
            positions = chosen[first : first + _SAMPLES_AT_ONCE].tolist()
            yield [
                ([f"{scores[at]:.6g}"] if is_scored else [])
                + [str(compilation.rail_ids[at]), *text.split("\t")]
                for at, text in zip(positions, compilation.sample_cells(positions), strict=True)
            ]

    columns = [field.name for field in compilation.fields]
    types = "".join(field.type for field in compilation.fields)
    if is_scored:
        columns, types = ["Lucene TF-IDF Score", *columns], "f" + types
    return table_reply(query, first_column(compilation, query, "S"), columns, types, blocks())


def _answer_annotations(compilation: Compilation, query: Query) -> Reply:
    places = find_places(compilation, query.regions)

    def blocks() -> Iterator[list[list[str]]]:
        sent: set[int] = set()
        for place in sorted(places, key=lambda place: (place.contig, place.start)):
            found = compilation.select(
                "SELECT start, stop, id, source, strand, attributes"
                " FROM transcript_spans CROSS JOIN transcripts USING (id)"
                " WHERE contig <= ? AND contig_again >= ? AND start <= ? AND stop >= ?"
                " ORDER BY 1, 2, 3",
                *(place.contig, place.contig, place.end, place.start),
            )
            starts, ends = (np.array([row[at] for row in found], np.int64) for at in (0, 1))
            fitting = np.flatnonzero(matching(starts, ends, [place], query.match))
            new = [found[at] for at in fitting if found[at][2] not in sent]
            sent.update(row[2] for row in new)
            contig = compilation.contig(place.contig)[0]
            yield [
                [contig, source, "transcript", str(start), str(end), ".", strand, ".", attributes]
                for start, end, _, source, strand, attributes in new
            ]

    first = first_column(compilation, query, "G")
    return table_reply(query, first, _GTF_COLUMNS, "tttiitttt", blocks())
