"""The distinct junctions of many runs, gathered in time that is linear in what is added."""

import numpy as np
from numpy.typing import NDArray

from monorail.studies.recount3._ranks import ranks
from monorail.studies.recount3.intron_keys import Keys

MERGE_ROWS = 1 << 19  # new junctions that may wait before repeats among them are dropped

Tickets = NDArray[np.uint32]


class JunctionRows:
    """Strand and motif follow from the genome, so those of any one run will do.

    Rows move as others arrive, so a junction gets a ticket, which `rows_by_ticket` redeems.
    """

    def __init__(self) -> None:
        self.keys: Keys = np.empty(0, np.int64)  # sorted, and complete after `merge`
        self.strand: NDArray[np.uint8] = np.empty(0, np.uint8)
        self.motif: NDArray[np.bytes_] = np.empty(0, "S4")
        self._tickets: Tickets = np.empty(0, np.uint32)
        self._ticket_keys: list[Keys] = []
        self._new: list[tuple[Keys, NDArray[np.uint8], NDArray[np.bytes_]]] = []
        self._merged = self._waiting = 0  # tickets

    def add(self, keys: Keys, strand: NDArray[np.uint8], motif: NDArray[np.bytes_]) -> Tickets:
        if len(self.keys):
            places = ranks(self.keys, keys)
            tickets = self._tickets.take(places, mode="clip")
            new = np.flatnonzero(self.keys.take(places, mode="clip") != keys)
        else:
            tickets, new = np.empty(len(keys), np.uint32), np.arange(len(keys))
        tickets[new] = self._merged + self._waiting + np.arange(len(new))
        if len(new):
            self._new.append((keys[new], strand[new], motif[new]))
            self._waiting += len(new)
        if self._waiting > max(MERGE_ROWS, len(self.keys) // 4):
            self.merge()
        return tickets

    def merge(self) -> None:
        if not self._new:
            return
        keys, strand, motif = map(np.concatenate, zip(*self._new, strict=True))
        self._ticket_keys.append(keys)
        order = np.argsort(keys, kind="stable")  # which merges the runs' sorted stretches
        first = order[np.diff(keys[order], prepend=-1) != 0]
        places = ranks(self.keys, keys[first])
        self.keys = np.insert(self.keys, places, keys[first])
        self.strand = np.insert(self.strand, places, strand[first])
        self.motif = np.insert(self.motif, places, motif[first])
        self._tickets = np.insert(self._tickets, places, self._merged + first)
        self._new, self._merged, self._waiting = [], self._merged + self._waiting, 0

    def rows_by_ticket(self) -> NDArray[np.uint32]:
        """Ask once, after the last run."""
        self.merge()
        parts = [ranks(self.keys, keys).astype(np.uint32) for keys in self._ticket_keys]
        self._ticket_keys = []
        return np.concatenate([np.empty(0, np.uint32), *parts])
