"""What the page asks about: a stretch of one contig, and one or two groups of samples."""

from dataclasses import dataclass
from urllib.parse import urlencode

import numpy as np
from numpy.typing import NDArray

from monorail.query.language import MAX_WORD_LENGTH, Query, TooLarge, parse_query
from monorail.query.places import find_places
from monorail.query.samples import choose_samples
from monorail.query.schema import MAX_POSITION
from monorail.query.store import Compilation

MAX_SPAN = 5_000_000  # The longest human genes have half as many bases.


@dataclass(frozen=True)
class Stretch:
    """A stretch of one contig. Coordinates are 1-based and inclusive."""

    contig: str
    start: int
    end: int
    contig_length: int

    @property
    def span(self) -> int:
        return self.end - self.start + 1

    @property
    def region(self) -> str:
        return f"{self.contig}:{self.start}-{self.end}"


def locate(compilation: Compilation, region: str) -> list[Stretch]:
    """Find the stretches for a region or a gene's name, which may have several.

    Positions may have commas, as IGV writes them.
    """
    if len(region) > MAX_WORD_LENGTH:
        raise TooLarge(f"A gene or region may have {MAX_WORD_LENGTH} characters.")
    stretches = []
    for place in find_places(compilation, [region.replace(",", "").strip()]):
        contig, length = compilation.contig(place.contig)
        length = length or MAX_POSITION
        start, end = (min(max(1, edge), length) for edge in (place.start, place.end))
        stretches.append(Stretch(contig, start, end, length))
    return stretches


def stretch_in_view(compilation: Compilation, region: str) -> Stretch:
    stretch = locate(compilation, region)[0]
    if stretch.span > MAX_SPAN:
        raise TooLarge(f"The page shows at most {MAX_SPAN:,} bases at a time.")
    return stretch


def group_query(text: str) -> Query:
    """Parse a group of samples from comma-separated terms.

    Each term is an sfilter, or `sids=` followed by space-separated names.
    """
    parameters = [("all", "1")]
    for term in filter(None, map(str.strip, text.split(","))):
        if term.startswith("sids="):
            parameters.append(("sids", ",".join(term.removeprefix("sids=").split())))
        else:
            parameters.append(("sfilter", term))
    return parse_query("samples", urlencode(parameters))


def groups_of(a: str, b: str) -> dict[str, Query]:
    """Parse the groups A and B. An empty A means every sample, and an empty B means no group."""
    return {"a": group_query(a)} | ({"b": group_query(b)} if b.strip() else {})


def members(compilation: Compilation, group: Query) -> NDArray[np.bool_]:
    chosen = choose_samples(compilation, group)
    return np.ones(len(compilation.rail_ids), bool) if chosen is None else chosen


def spread(items: list[int], most: int) -> list[int]:
    """Pick up to `most` evenly spaced items, so that they do not all come from one study."""
    if len(items) <= most:
        return items
    return [items[step * len(items) // most] for step in range(most)]
