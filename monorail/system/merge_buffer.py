"""Collect new rows for a sorted table until merging them is worth its cost."""

from typing import Generic, TypeVar

MIN_ROWS = 1 << 19

Part = TypeVar("Part")


class MergeBuffer(Generic[Part]):
    """Holds parts, each of some rows, that are waiting to be merged into a table.

    A merge takes time in proportion to the whole table. Merging only when the buffer exceeds a
    fixed share of the table keeps the total time linear in the rows added.
    """

    def __init__(self) -> None:
        self._parts: list[Part] = []
        self._rows = 0

    def add(self, part: Part, rows: int) -> None:
        if rows:
            self._parts.append(part)
            self._rows += rows

    def exceeds(self, rows: int) -> bool:
        """Tell whether more than `rows` rows are waiting, and also more than MIN_ROWS."""
        return self._rows > max(MIN_ROWS, rows)

    def take(self) -> list[Part]:
        """Empty the buffer, and return its parts in the order in which they came."""
        parts, self._parts, self._rows = self._parts, [], 0
        return parts
