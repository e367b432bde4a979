"""Store named columns of numbers, texts or intervals in one file, and read each on demand."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monorail.formats.arrays import Array, read_arrays, write_arrays
from monorail.formats.intervals import Intervals

Column = Array | Intervals | list[str]

_INTERVAL_PARTS = ("contig", "start", "end")


@dataclass(frozen=True)
class StoredColumns:
    path: Path

    def write(self, columns: Mapping[str, Column]) -> str:
        """Write the columns, and return a hash of their uncompressed content."""
        arrays: dict[str, Array] = {}
        for name, column in columns.items():
            if isinstance(column, Intervals):
                arrays |= {f"{name}.{part}": getattr(column, part) for part in _INTERVAL_PARTS}
            elif isinstance(column, list):
                arrays[name] = np.frombuffer(json.dumps(column).encode(), np.uint8)
            else:
                arrays[name] = column
        write_arrays(self.path, arrays)
        digest = hashlib.sha256()
        for name, array in arrays.items():
            digest.update(f"{name} {len(array)}\n".encode() + array.tobytes())
        return digest.hexdigest()

    def numbers(self, name: str) -> Array:
        return read_arrays(self.path, [name])[name]

    def texts(self, name: str) -> list[str]:
        return list(json.loads(self.numbers(name).tobytes()))

    def intervals(self, name: str) -> Intervals:
        arrays = read_arrays(self.path, [f"{name}.{part}" for part in _INTERVAL_PARTS])
        return Intervals(*arrays.values())
