"""Combine rows from many runs by key, in memory that grows only with the distinct keys."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from monorail.studies.recount3._ranks import ranks
from monorail.studies.recount3.intron_keys import Keys
from monorail.system.merge_buffer import MergeBuffer

Columns = dict[str, NDArray[Any]]


class Column(NamedTuple):
    dtype: DTypeLike
    fold: np.ufunc | None = None  # combines two values of one key; with None, the first is kept


class Found(NamedTuple):
    rows: NDArray[np.int64]  # each key's row; meaningful only where `is_known`
    is_known: NDArray[np.bool_]


class KeyedTable:
    """A table with one row for each distinct key, sorted by key. Keys are not negative.

    Rows with new keys wait in a buffer, so `keys` and `columns` are complete only after `merge`.
    """

    def __init__(self, **columns: Column) -> None:
        self.keys: Keys = np.empty(0, np.int64)
        self.columns: Columns = {name: np.empty(0, each.dtype) for name, each in columns.items()}
        self._folds = {name: each.fold for name, each in columns.items()}
        self._buffer: MergeBuffer[tuple[Keys, Columns]] = MergeBuffer()

    def add(self, keys: Keys, **columns: NDArray[Any]) -> None:
        """Add rows with distinct keys, folding those that the table has into its own."""
        rows, is_known = self.find(keys)
        rows, new = rows[is_known], {}
        for name, totals in self.columns.items():
            values = columns[name].astype(totals.dtype, copy=False)
            if fold := self._folds[name]:
                totals[rows] = fold(totals[rows], values[is_known])
            new[name] = values[~is_known]
        self.add_new(keys[~is_known], **new)

    def find(self, keys: Keys) -> Found:
        """Look up keys among the merged rows. It is fastest when the keys are sorted."""
        rows = ranks(self.keys, keys)
        if not len(self.keys):
            return Found(rows, np.zeros(len(keys), bool))
        return Found(rows, self.keys.take(rows, mode="clip") == keys)

    def add_new(self, keys: Keys, **columns: NDArray[Any]) -> None:
        """Add rows whose keys `find` has just reported as unknown."""
        self._buffer.add((keys, columns), len(keys))
        if self._buffer.exceeds(len(self.keys) // 4):
            self.merge()

    def merge(self) -> None:
        """Move the waiting rows into the table."""
        if not (parts := self._buffer.take()):
            return
        keys = np.concatenate([keys for keys, _ in parts])
        # A stable sort keeps the first value first, and is fast on stretches that are sorted.
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        firsts = order[starts]
        places = ranks(self.keys, keys[firsts])
        self.keys = np.insert(self.keys, places, keys[firsts])
        for name, fold in self._folds.items():
            values = np.concatenate([columns[name] for _, columns in parts])
            values = fold.reduceat(values[order], starts) if fold else values[firsts]
            self.columns[name] = np.insert(self.columns[name], places, values)
