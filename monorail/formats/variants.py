"""A run's table of non-reference bases and indels. docs/coverage-records.md gives the format."""

import csv
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from monorail.errors import InputError
from monorail.formats import bgzf
from monorail.system.parallel import ordered_map

if TYPE_CHECKING:
    import pandas as pd

Block = TypeVar("Block")

COLUMNS: dict[Any, Any] = {
    "contig": str,
    "position": "int64",
    "kind": str,
    "allele": str,
    "reads": "int64",
}
_HEADER = ("#" + "\t".join(COLUMNS) + "\n").encode()
_ROWS_AT_A_TIME = 1 << 19


def write_variants(
    path: Path, blocks: Iterable[Block], as_text: Callable[[Block], bytes], threads: int = 1
) -> None:
    with path.open("wb") as file:
        file.write(bgzf.compress(_HEADER))
        file.writelines(ordered_map(lambda block: bgzf.compress(as_text(block)), blocks, threads))
        file.write(bgzf.END_OF_FILE)


def read_variant_table(path: Path, kinds: str = "XID") -> Iterator["pd.DataFrame"]:
    """Yield the rows of these kinds in order, as one or more data frames."""
    import pandas as pd

    try:
        # A file that was truncated between two blocks is still valid gzip, so check its end.
        with path.open("rb") as file:
            file.seek(-len(bgzf.END_OF_FILE), 2)
            if file.read() != bgzf.END_OF_FILE:
                raise EOFError("it has no end mark")
        with pd.read_csv(
            path,
            sep="\t",
            header=0,
            names=list(COLUMNS),
            dtype=COLUMNS,
            na_filter=False,
            quoting=csv.QUOTE_NONE,
            compression="gzip",
            chunksize=_ROWS_AT_A_TIME,
        ) as parts:
            for part in parts:
                yield part[part["kind"].isin(list(kinds))]
    except (OSError, EOFError, ValueError, zlib.error) as error:
        problem = f"is missing or damaged ({error})"
        raise InputError.at(path, problem, "Make the run again with --keep-variants") from None
