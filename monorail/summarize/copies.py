"""STAR's reports on collapsed reads, turned into those that it would give on all the reads."""

import numpy as np
from numpy.typing import NDArray

from monorail.aligners.collapse import CollapsedReads
from monorail.aligners.star import StarReport
from monorail.errors import ToolError
from monorail.formats.intervals import Contigs
from monorail.summarize._copies import TOTALS, CopyCounter
from monorail.summarize.junctions import merge_rows, merge_star_tables, star_table
from monorail.summarize.splices import Crossings, passing_star_filters

_SPEED = "Mapping speed, Million of reads per hour"
_NAME_COLUMN = 9  # of Chimeric.out.junction
_SHARES = {
    "unique": ("Uniquely mapped reads number", "Uniquely mapped reads %"),
    **{
        total: (f"Number of {reads}", f"% of {reads}")
        for total, reads in {
            "multi": "reads mapped to multiple loci",
            "too_many_loci": "reads mapped to too many loci",
            "too_many_mismatches": "reads unmapped: too many mismatches",
            "too_short": "reads unmapped: too short",
            "other": "reads unmapped: other",
            "chimeric": "chimeric reads",
        }.items()
    },
}
_MOTIFS = {"gt_ag": "GT/AG", "gc_ag": "GC/AG", "at_ac": "AT/AC", "non_canonical": "Non-canonical"}


class CannotCollapse(ToolError):
    """This STAR counts in a way that its alignments do not show."""


class Copies:
    """Add each chunk of STAR's records, then ask for the report."""

    def __init__(self) -> None:
        self._counter, self._crossings = CopyCounter(), Crossings()

    def add(self, records: memoryview) -> None:
        self._counter.add(records)
        self._crossings.add(self._counter.take())

    def restore(self, report: StarReport, reads: CollapsedReads, contigs: Contigs) -> StarReport:
        """`report` has the junctions from before STAR's filters."""
        seen = [line for line in report.chimeric_junctions.splitlines(True) if line[:1] != b"#"]
        chimeric = [copy for line in seen for copy in _for_each_copy(line, reads)]
        once, with_copies = (
            dict(zip(TOTALS, row, strict=True)) for row in self._counter.totals.tolist()
        )
        # The same sums over what STAR was sent must give its own log.
        printed = _log_values(report.final_log)
        for label, value in _figures(
            report.input_fragments, once | {"chimeric": len(seen)}
        ).items():
            if printed.get(label) != value:
                raise CannotCollapse(f"STAR gives {label!r} as {printed.get(label)}, not {value}")
        fragments = reads.table.fragments
        figures = _figures(fragments, with_copies | {"chimeric": len(chimeric)})
        if fragments:
            figures["Average input read length"] = str(reads.table.bases // fragments)
            figures[_SPEED] = f"{float(printed[_SPEED]) * fragments / report.input_fragments:.2f}"
        rows = self._with_copies(merge_star_tables([report.junctions], contigs))
        return StarReport(
            _with_values(report.final_log, figures),
            star_table(passing_star_filters(rows), contigs),
            b"".join(chimeric),
        )

    def _with_copies(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        merged = merge_rows(np.concatenate([rows, self._crossings.star_rows()]))
        if len(merged) != len(rows):
            raise CannotCollapse("STAR's table lacks a junction that its alignments have")
        return merged


def _for_each_copy(line: bytes, reads: CollapsedReads) -> list[bytes]:
    cells = line.split(b"\t")
    before, after = cells[:_NAME_COLUMN], cells[_NAME_COLUMN + 1 :]
    names = (
        name.partition(b"/")[0] for name in reads.names_of(cells[_NAME_COLUMN])
    )  # as STAR does
    return [b"\t".join([*before, name, *after]) for name in names]


def _figures(reads: int, totals: dict[str, int]) -> dict[str, str]:
    """The lines of Log.final.out, with STAR's own order of operations, for the same rounding."""

    def ratio(part: str, whole: int, scale: int = 1) -> str:
        return f"{totals[part] / whole * scale if whole else 0:.2f}" + "%" * (scale == 100)

    bases = totals["mapped_bases"]
    figures = {
        "Number of input reads": str(reads),
        "Average mapped length": ratio("mapped_bases", totals["unique"]),
        "Number of splices: Total": str(sum(totals[motif] for motif in _MOTIFS)),
        "Number of splices: Annotated (sjdb)": str(totals["indexed"]),
        **{f"Number of splices: {name}": str(totals[motif]) for motif, name in _MOTIFS.items()},
        "Deletion rate per base": ratio("deleted_bases", bases, 100),
        "Deletion average length": ratio("deleted_bases", totals["deletions"]),
        "Insertion rate per base": ratio("inserted_bases", bases, 100),
        "Insertion average length": ratio("inserted_bases", totals["insertions"]),
    }
    if bases:  # Otherwise STAR prints its C library's word for NaN.
        figures["Mismatch rate per base, %"] = ratio("mismatches", bases, 100)
    for total, (number, share) in _SHARES.items():
        figures |= {number: str(totals[total]), share: ratio(total, reads, 100)}
    return figures


def _log_values(log: bytes) -> dict[str, str]:
    cells = (line.partition("|") for line in log.decode().splitlines())
    return {label.strip(): value.strip() for label, _, value in cells}


def _with_values(log: bytes, figures: dict[str, str]) -> bytes:
    lines = []
    for line in log.decode().splitlines(keepends=True):
        label = line.partition("|")[0]
        lines.append(f"{label}|\t{figures[label.strip()]}\n" if label.strip() in figures else line)
    return "".join(lines).encode()
