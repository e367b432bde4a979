"""Write a bigWig's two indexes: contigs by name, and blocks by position."""

import struct
from collections.abc import Callable, Sequence
from itertools import accumulate

from monorail.formats.bigwig import layout
from monorail.formats.intervals import Contigs

_NODE_CAPACITY = 256
_BOUNDS = struct.Struct("<IIII")


def contig_tree(contigs: Contigs, offset: int) -> bytes:
    """Return the B+ tree of contigs, to be written at `offset`."""
    names = [name.encode() for name in contigs.names]
    width = max(map(len, names), default=1)
    items = sorted(
        name.ljust(width, b"\0") + struct.pack("<II", number, length)
        for number, (name, length) in enumerate(zip(names, contigs.lengths, strict=True))
    )
    capacity = max(1, min(_NODE_CAPACITY, len(items)))
    header = layout.CONTIG_TREE_HEADER.pack(
        layout.CONTIG_TREE_MAGIC, capacity, width, 8, len(items)
    )
    return header + _nodes(items, lambda node: node[0][:width], offset + len(header))


def block_tree(blocks: Sequence[bytes], items_per_block: int, offset: int) -> bytes:
    """Return the R tree of blocks, to be written at `offset`. Blocks come from `block_entry`."""
    bounds = _BOUNDS.unpack(_bounds_of(blocks)) if blocks else (0, 0, 0, 0)
    header = layout.BLOCK_TREE_HEADER.pack(
        layout.BLOCK_TREE_MAGIC, _NODE_CAPACITY, len(blocks), *bounds, offset, items_per_block
    )
    return header + _nodes(blocks, _bounds_of, offset + len(header))


def block_entry(contig: int, start: int, end: int, offset: int, size: int) -> bytes:
    return _BOUNDS.pack(contig, start, contig, end) + struct.pack("<QQ", offset, size)


def _bounds_of(items: Sequence[bytes]) -> bytes:
    return items[0][:8] + items[-1][8:16]


def _nodes(
    leaf_items: Sequence[bytes], key_of: Callable[[Sequence[bytes]], bytes], offset: int
) -> bytes:
    """Lay a tree out from the root down. A branch item is its child's key, then its offset."""
    levels = [_grouped(leaf_items)]
    while len(levels[0]) > 1:
        levels.insert(0, _grouped([key_of(node) + bytes(8) for node in levels[0]]))
    nodes = [node for level in levels for node in level]
    sizes = (layout.NODE_HEADER.size + sum(map(len, node)) for node in nodes)
    # In this order, the nth branch item of the whole tree points at the nth node after the root.
    child_offsets = accumulate(sizes, initial=offset)
    next(child_offsets)
    branches = len(nodes) - len(levels[-1])
    parts = []
    for number, node in enumerate(nodes):
        parts.append(layout.NODE_HEADER.pack(number >= branches, len(node)))
        if number < branches:
            node = [item[:-8] + struct.pack("<Q", next(child_offsets)) for item in node]
        parts += node
    return b"".join(parts)


def _grouped(items: Sequence[bytes]) -> list[Sequence[bytes]]:
    starts = range(0, max(1, len(items)), _NODE_CAPACITY)
    return [items[start : start + _NODE_CAPACITY] for start in starts]
