"""Write gzip files block by block on several threads.

Each block is a separate gzip member, as in bgzip, with no name and no time. The bytes therefore
depend only on the blocks, and not on the date or the number of threads.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import deflate

from monorail.system.parallel import ordered_map

Block = TypeVar("Block")

_LEVEL = 1  # On matrices, level 2 takes over twice as long to save 6%.


def compress(text: bytes) -> bytes:
    return bytes(deflate.gzip_compress(text, _LEVEL))


def write_gzip(path: Path, text: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(compress(text))


def write_gzip_blocks(
    path: Path,
    header: bytes,
    blocks: Iterable[Block],
    as_text: Callable[[Block], bytes],
    *,
    threads: int = 1,
) -> None:
    """Write the header, then each block's text. Only a few blocks are held at a time."""
    write_gzip(path, header)
    with path.open("ab") as file:
        file.writelines(ordered_map(lambda block: compress(as_text(block)), blocks, threads))
