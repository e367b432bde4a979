"""The page's table: each junction in view, with its support and usage in each group."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from monorail.query.features import find_rows
from monorail.query.language import Query, QueryError, is_id, shown
from monorail.query.page.view import Stretch
from monorail.query.store import Compilation

MIN_READS_TO_COMPARE = 10  # at a junction's two sites, in each group

_NUMBERS = ("snaptron_id", "start", "end")
_NOTES = ("strand", "annotated", "left_motif", "right_motif")


@dataclass(frozen=True)
class Filters:
    """The filters, as the page's URL has them. An empty one passes everything."""

    min_reads: str = ""
    min_samples: str = ""
    kind: str = ""
    strand: str = ""

    def __post_init__(self) -> None:
        for name, value in ("min_reads", self.min_reads), ("min_samples", self.min_samples):
            if value and not is_id(value):
                raise QueryError(f"{name} is a whole number, not {shown(value)}.")
        if self.kind not in ("", "annotated", "novel"):
            raise QueryError(f"kind is annotated or novel, not {shown(self.kind)}.")
        if self.strand not in ("", "+", "-"):
            raise QueryError(f"strand is + or -, not {shown(self.strand)}.")


def junction_table(
    compilation: Compilation, stretch: Stretch, groups: Mapping[str, Query], filters: Filters
) -> pd.DataFrame:
    """Tabulate the junctions in genome order. Usage depends on neither the view nor the filters."""
    wide = _with_rivals(compilation, stretch)
    table = _junctions(compilation, wide)
    is_supported = pd.Series(False, table.index)
    site_reads = []
    for letter, group in groups.items():
        support = _support(compilation, wide, pd.Index(table["snaptron_id"]), group)
        reads = support["coverage_sum"]
        site_reads.append(_reads_at_sites(table, reads))
        table[f"samples_{letter}"] = support["samples_count"]
        table[f"reads_{letter}"] = reads
        table[f"usage_{letter}"] = reads / site_reads[-1]
        is_supported |= (reads >= max(1, int(filters.min_reads or 0))) & (
            support["samples_count"] >= int(filters.min_samples or 0)
        )
    if "b" in groups:
        is_comparable = np.min(site_reads, axis=0) >= MIN_READS_TO_COMPARE
        table["difference"] = (table["usage_b"] - table["usage_a"]).where(is_comparable)

    wanted = is_supported & (table["start"] <= stretch.end) & (table["end"] >= stretch.start)
    if filters.kind:
        wanted &= table["annotated"] == int(filters.kind == "annotated")
    if filters.strand:
        wanted &= table["strand"] == filters.strand
    table.insert(1, "chromosome", stretch.contig)
    return table[wanted].round(5)


def best_supported(table: pd.DataFrame, most: int) -> pd.DataFrame:
    reads = table.filter(like="reads_").sum(axis=1)
    return table.loc[reads.sort_values(ascending=False, kind="stable").index[:most]]


def _with_rivals(compilation: Compilation, stretch: Stretch) -> Stretch:
    """Widen the stretch to the ends of its junctions.

    One that leaves the view may share its far splice site with one that is wholly outside.
    """
    found = _columns(compilation, Query("junctions", (stretch.region,)), ("start", "end"))
    if found.empty:
        return stretch
    return replace(stretch, start=int(found["start"].min()), end=int(found["end"].max()))


def _junctions(compilation: Compilation, stretch: Stretch) -> pd.DataFrame:
    table = _columns(compilation, Query("junctions", (stretch.region,)), (*_NUMBERS, *_NOTES))
    table["annotated"] = (table["annotated"] != "0").astype(int)
    return table


def _support(compilation: Compilation, wide: Stretch, ids: pd.Index, group: Query) -> pd.DataFrame:
    query = replace(group, kind="junctions", regions=(wide.region,))
    found = _columns(compilation, query, ("snaptron_id", "samples_count", "coverage_sum"))
    return found.set_index("snaptron_id").reindex(ids, fill_value=0).reset_index(drop=True)


def _reads_at_sites(table: pd.DataFrame, reads: pd.Series) -> pd.Series:
    """Sum the reads of each junction and of all on its strand that share its start or end."""
    at_start, at_end = (
        reads.groupby([table["strand"], table[edge]]).transform("sum") for edge in ("start", "end")
    )
    return at_start + at_end - reads


def _columns(compilation: Compilation, query: Query, names: tuple[str, ...]) -> pd.DataFrame:
    parts = {name: [np.empty(0, object if name in _NOTES else np.int64)] for name in names}
    for block, _ in find_rows(compilation, query, "junctions", with_entries=False):
        words = np.array(block.words, object)
        for name, part in parts.items():
            part.append(words[block.note(name).codes] if name in _NOTES else block.numbers(name))
    return pd.DataFrame({name: np.concatenate(part) for name, part in parts.items()})
