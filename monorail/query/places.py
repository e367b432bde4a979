"""Resolve a query's regions and genes to places on the compilation's contigs."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.errors import some_of
from monorail.query.language import Match, QueryError, shown, suggestion
from monorail.query.schema import MAX_POSITION
from monorail.query.store import Compilation, Place
from monorail.reference.contig_names import plain_spelling

_INTERVAL = re.compile(r"(.+):\s*(\d{1,15})(?:\s*-\s*(\d{1,15}))?", re.ASCII)
_THOUSANDS = re.compile(r"\d{3}(-\d+)?")  # a piece of chr1:1,352,000-1,362,000
_NEIGHBOURS = 500  # names on either side, among which near ones are sought


def find_places(compilation: Compilation, regions: Sequence[str]) -> list[Place]:
    places = (place for region in regions for place in _places(compilation, region))
    try:
        return list(dict.fromkeys(places))
    except QueryError as error:
        if any(map(_THOUSANDS.fullmatch, regions[1:])):
            remedy = "Commas separate regions, so write numbers without them."
            raise QueryError(f"{error} {remedy}") from None
        raise


def _places(compilation: Compilation, region: str) -> list[Place]:
    genes = compilation.select(
        "SELECT DISTINCT contig, start, stop FROM genes WHERE key = ?", region.casefold()
    )
    if genes:
        return [Place(*gene) for gene in sorted(genes)]
    if (contig := _contig(compilation, region)) is not None:
        return [Place(contig, 1, compilation.contig(contig)[1] or MAX_POSITION)]
    if not (found := _INTERVAL.fullmatch(region)):
        if ":" in region:
            raise QueryError(f"{shown(region)} is neither a gene nor like chr1:100-5000.")
        near = suggestion(region, _names_near(compilation, region.casefold()))
        raise QueryError(f"{compilation.name} has no gene {shown(region)}.{near}")
    if (contig := _contig(compilation, found[1].strip())) is None:
        names = [name for (name,) in compilation.select("SELECT name FROM contigs ORDER BY number")]
        raise QueryError(
            f"{compilation.name} has no contig {shown(found[1])}. It has {some_of(names)}."
        )
    start, end = int(found[2]), int(found[3] or found[2])
    if start > end:
        raise QueryError(f"{shown(region)} ends before it starts.")
    return [Place(contig, min(start, MAX_POSITION), min(end, MAX_POSITION))]


def _contig(compilation: Compilation, name: str) -> int | None:
    found = compilation.select("SELECT number FROM contigs WHERE name = ?", name)
    found = found or compilation.select(
        "SELECT number FROM contigs WHERE spelling = ?", plain_spelling(name)
    )
    return int(found[0][0]) if len(found) == 1 else None


def _names_near(compilation: Compilation, key: str) -> list[str]:
    """List gene names like `key`: its alphabetical neighbours, and those one early edit away."""
    found = [
        *compilation.select(
            "SELECT name FROM genes WHERE key < ? ORDER BY key DESC LIMIT ?", key, _NEIGHBOURS
        ),
        *compilation.select(
            "SELECT name FROM genes WHERE key > ? ORDER BY key LIMIT ?", key, _NEIGHBOURS
        ),
    ]
    for head, tail in ((key[:at], key[at:]) for at in range(min(3, len(key)))):
        edits = {head + tail[1:], head + tail[1:2] + tail[:1] + tail[2:]}
        for letter in "abcdefghijklmnopqrstuvwxyz0123456789":
            edits |= {head + letter + tail, head + letter + tail[1:]}
        for edit in sorted(edits):
            found += compilation.select("SELECT name FROM genes WHERE key = ?", edit)
    return [name for (name,) in found]


def matching(
    start: NDArray[Any], end: NDArray[Any], places: Iterable[Place], match: Match
) -> NDArray[np.bool_]:
    """Mark the features that match any of these places. All are on one contig."""
    found = np.zeros(len(start), bool)
    for place in places:
        if match == "overlap":
            found |= (start <= place.end) & (end >= place.start)
        elif match == "contains":
            found |= (start >= place.start) & (end <= place.end)
        elif match == "exact":
            found |= (start == place.start) & (end == place.end)
        else:
            edge = start if match == "start" else end
            found |= (edge >= place.start) & (edge <= place.end)
    return found
