"""Gather the distinct junctions of many runs, which become the rows of a junction matrix."""

import numpy as np
from numpy.typing import NDArray

from monorail.studies.keyed_table import Column, KeyedTable
from monorail.studies.recount3._ranks import ranks
from monorail.studies.recount3.intron_keys import Keys

Tickets = NDArray[np.uint32]


class JunctionRows:
    """The distinct junctions seen so far, in `table`, with their strands and motifs.

    A junction's row moves as others arrive. So `add` returns a ticket for each junction, and
    `rows_by_ticket` turns the tickets into rows at the end.
    """

    def __init__(self) -> None:
        # Strand and motif follow from the genome, so the first run's values serve for all.
        self.table = KeyedTable(
            strand=Column(np.uint8), motif=Column("S4"), ticket=Column(np.uint32)
        )
        self._ticket_keys: list[Keys] = []
        self._issued = 0

    def add(self, keys: Keys, strand: NDArray[np.uint8], motif: NDArray[np.bytes_]) -> Tickets:
        """Add one run's junctions, and return their tickets."""
        rows, is_known = self.table.find(keys)
        known: Tickets = self.table.columns["ticket"]
        tickets = known.take(rows, mode="clip") if len(known) else np.empty(len(keys), np.uint32)
        new = np.flatnonzero(~is_known)
        tickets[new] = self._issued + np.arange(len(new))
        self._issued += len(new)
        self._ticket_keys.append(new_keys := keys[new])
        self.table.add_new(new_keys, strand=strand[new], motif=motif[new], ticket=tickets[new])
        return tickets

    def rows_by_ticket(self) -> NDArray[np.uint32]:
        """Complete `table`, and return the row of each ticket. Call it once, after the last run."""
        self.table.merge()
        parts = [ranks(self.table.keys, keys).astype(np.uint32) for keys in self._ticket_keys]
        self._ticket_keys = []
        return np.concatenate([np.empty(0, np.uint32), *parts])
