"""Columns folded by key over many runs, in memory that follows the distinct keys alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.studies.recount3._ranks import ranks
from monorail.studies.recount3.intron_keys import Keys

Columns = dict[str, NDArray[Any]]

MERGE_ROWS = 1 << 19  # rows with new keys that may wait before they join the table


class Tally:
    """`folds` gives each column's type, and the ufunc that makes one value of two."""

    def __init__(self, folds: Mapping[str, tuple[type[np.integer], np.ufunc]]) -> None:
        self._folds = {name: fold for name, (_, fold) in folds.items()}
        self._keys: Keys = np.empty(0, np.int64)
        self._columns: Columns = {name: np.empty(0, kind) for name, (kind, _) in folds.items()}
        self._new: list[tuple[Keys, Columns]] = []
        self._waiting = 0

    def add(self, keys: Keys, **columns: NDArray[Any]) -> None:
        """The keys are sorted and distinct."""
        rows = ranks(self._keys, keys)
        is_known = rows < len(self._keys)
        is_known[is_known] = self._keys[rows[is_known]] == keys[is_known]
        rows, new = rows[is_known], {}
        for name, total in self._columns.items():
            values = columns[name].astype(total.dtype, copy=False)
            total[rows] = self._folds[name](total[rows], values[is_known])
            new[name] = values[~is_known]
        if len(rows) < len(keys):
            self._new.append((keys[~is_known], new))
            self._waiting += len(keys) - len(rows)
        if self._waiting > max(MERGE_ROWS, len(self._keys) // 4):
            self._merge()

    def result(self) -> tuple[Keys, Columns]:
        """The distinct keys in order, and their columns."""
        self._merge()
        return self._keys, self._columns

    def _merge(self) -> None:
        if not self._new:
            return
        new, self._new, self._waiting = self._new, [], 0
        keys = np.concatenate([keys for keys, _ in new])
        order = np.argsort(keys, kind="stable")  # which merges the runs' sorted stretches
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        keys = keys[order[firsts]]
        places = ranks(self._keys, keys)
        self._keys = np.insert(self._keys, places, keys)
        for name, fold in self._folds.items():
            values = np.concatenate([columns[name] for _, columns in new])[order]
            folded = fold.reduceat(values, firsts)
            self._columns[name] = np.insert(self._columns[name], places, folded)
