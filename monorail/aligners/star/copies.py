"""Converting STAR's output on collapsed reads into what it would give on all the reads."""

from dataclasses import dataclass

import numpy as np

from monorail.aligners.interface import CannotCollapse
from monorail.aligners.junction_rows import JunctionRows, merge_rows
from monorail.aligners.splices import Crossings
from monorail.aligners.star import log
from monorail.aligners.star._copies import TOTALS, CopyCounter
from monorail.aligners.star.collapse import CollapsedReads

_NAME_COLUMN = 9  # of Chimeric.out.junction
_SHARES = {
    "unique": (log.UNIQUE, log.UNIQUE_PERCENT),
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


@dataclass(frozen=True)
class StarOutput:
    """What one run of STAR writes besides the alignments."""

    final_log: bytes
    junctions: JunctionRows
    chimeric_junctions: bytes


class Copies:
    """Counts the copies that STAR did not see. Call `add` for each chunk, and then `restore`."""

    def __init__(self) -> None:
        self._counter, self._crossings = CopyCounter(), Crossings()

    def add(self, records: memoryview) -> None:
        self._counter.add(records)
        self._crossings.add(self._counter.take())

    def restore(self, output: StarOutput, reads: CollapsedReads) -> StarOutput:
        """Return the output with every copy counted. The junctions are unfiltered in both.

        Raises CannotCollapse if this version of STAR counts in a way that its records do not show.
        """
        seen = [line for line in output.chimeric_junctions.splitlines(True) if line[:1] != b"#"]
        chimeric = [copy for line in seen for copy in _for_each_copy(line, reads)]
        once, with_copies = (
            dict(zip(TOTALS, row, strict=True)) for row in self._counter.totals.tolist()
        )
        # As a check, the totals without the copies must reproduce STAR's own log.
        printed = log.printed_values(output.final_log)
        sent = int(printed[log.INPUT])
        for label, value in _log_values(sent, once | {"chimeric": len(seen)}).items():
            if printed.get(label) != value:
                raise CannotCollapse(f"STAR gives {label!r} as {printed.get(label)}, not {value}")
        fragments = reads.table.fragments
        values = _log_values(fragments, with_copies | {"chimeric": len(chimeric)})
        if fragments:
            values[log.INPUT_LENGTH] = str(reads.table.bases // fragments)
            values[log.SPEED] = f"{float(printed[log.SPEED]) * fragments / sent:.2f}"
        junctions = merge_rows(np.concatenate([output.junctions, self._crossings.rows()]))
        if len(junctions) != len(output.junctions):
            raise CannotCollapse("STAR's table lacks a junction that its alignments have")
        return StarOutput(log.with_values(output.final_log, values), junctions, b"".join(chimeric))


def _for_each_copy(line: bytes, reads: CollapsedReads) -> list[bytes]:
    cells = line.split(b"\t")
    before, after = cells[:_NAME_COLUMN], cells[_NAME_COLUMN + 1 :]
    # STAR cuts a read's name at the first slash.
    names = (name.partition(b"/")[0] for name in reads.names_of(cells[_NAME_COLUMN]))
    return [b"\t".join([*before, name, *after]) for name in names]


def _log_values(reads: int, totals: dict[str, int]) -> dict[str, str]:
    """Compute the log's values in STAR's own order of operations, so that they round alike."""

    def ratio(part: str, whole: int, scale: int = 1) -> str:
        return f"{totals[part] / whole * scale if whole else 0:.2f}" + "%" * (scale == 100)

    bases = totals["mapped_bases"]
    values = {
        log.INPUT: str(reads),
        log.MAPPED_LENGTH: ratio("mapped_bases", totals["unique"]),
        "Number of splices: Total": str(sum(totals[motif] for motif in _MOTIFS)),
        "Number of splices: Annotated (sjdb)": str(totals["indexed"]),
        **{f"Number of splices: {name}": str(totals[motif]) for motif, name in _MOTIFS.items()},
        "Deletion rate per base": ratio("deleted_bases", bases, 100),
        "Deletion average length": ratio("deleted_bases", totals["deletions"]),
        "Insertion rate per base": ratio("inserted_bases", bases, 100),
        "Insertion average length": ratio("inserted_bases", totals["insertions"]),
    }
    if bases:  # Without mapped bases STAR prints NaN, whose spelling depends on the C library.
        values["Mismatch rate per base, %"] = ratio("mismatches", bases, 100)
    for total, (number, share) in _SHARES.items():
        values |= {number: str(totals[total]), share: ratio(total, reads, 100)}
    return values
