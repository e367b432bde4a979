"""The samples that have one junction, with their reads, groups and metadata."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from monorail.query.features import find_rows
from monorail.query.language import Query, QueryError
from monorail.query.page.view import members
from monorail.query.store import Compilation

_SAMPLES_AT_ONCE = 256


@dataclass(frozen=True)
class Carriers:
    contig: str
    start: int
    end: int
    count: int
    columns: list[str]
    rows: Iterator[list[str]]  # most reads first


def find_carriers(compilation: Compilation, junction: int, groups: Mapping[str, Query]) -> Carriers:
    """List the samples that have the junction and belong to one of the groups."""
    query = Query("junctions", ids=(junction,))
    found = next(find_rows(compilation, query, "junctions", with_entries=True), None)
    if not found:
        raise QueryError(f"{compilation.name} has no junction {junction}.")
    block, entries = found
    own = slice(block.first[0], block.first[0] + block.sizes[0])
    samples, reads = entries.samples[own], entries.counts[own]
    is_in = {letter.upper(): members(compilation, group) for letter, group in groups.items()}
    order = np.argsort(-reads, kind="stable")
    order = order[np.logical_or.reduce(list(is_in.values()))[samples[order]]]

    def rows() -> Iterator[list[str]]:
        for first in range(0, len(order), _SAMPLES_AT_ONCE):
            part = order[first : first + _SAMPLES_AT_ONCE]
            positions = samples[part].tolist()
            cells = compilation.sample_cells(positions)
            for at, count, text in zip(positions, reads[part].tolist(), cells, strict=True):
                letters = " ".join(letter for letter, chosen in is_in.items() if chosen[at])
                row = [letters, str(count), str(compilation.rail_ids[at]), *text.split("\t")]
                yield row[: len(columns)]

    columns = ["group", "reads", *(field.name for field in compilation.fields)]
    start, end = (int(block.rows[edge][0]) for edge in ("start", "end"))
    return Carriers(block.contig, start, end, len(order), columns, rows())
