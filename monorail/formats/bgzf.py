"""Read and write BGZF, the blocked gzip that BAM and tabix files use."""

import struct
from collections.abc import Iterator
from typing import IO

import deflate

from monorail.errors import DamagedData
from monorail.system.parallel import ordered_map

END_OF_FILE = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MAGIC = END_OF_FILE[:4]
_MAX_BLOCK = 1 << 16
_MAX_CONTENT = 0xFF00  # This leaves room for a block that does not compress.
_BATCH_CONTENT = 1 << 20


def inflate(stream: IO[bytes], threads: int = 1) -> Iterator[bytes]:
    """Yield the content about a megabyte at a time, checking the CRCs and the end-of-file block."""
    return ordered_map(_inflate_blocks, _batches(stream), threads)


def _batches(stream: IO[bytes]) -> Iterator[list[memoryview]]:
    data, last = b"", memoryview(b"")
    while more := stream.read(_BATCH_CONTENT):
        data += more
        view, offset = memoryview(data), 0
        batch: list[memoryview] = []
        while (size := _block_size(data, offset)) and offset + size <= len(data):
            last = view[offset : offset + size]
            batch.append(last)
            offset += size
            if len(batch) * _MAX_BLOCK >= _BATCH_CONTENT:
                yield batch
                batch = []
        yield batch
        data = data[offset:]
    if data or bytes(last[-4:]) != bytes(4):
        raise DamagedData("it ends before its end-of-file mark")


def _block_size(data: bytes, offset: int) -> int:
    """Return the size of the block at `offset`, or 0 if its header is incomplete."""
    if len(data) < offset + 12:
        return 0
    if not data.startswith(_MAGIC, offset):
        raise DamagedData("a BGZF block has no header")
    end = offset + 12 + int.from_bytes(data[offset + 10 : offset + 12], "little")
    if len(data) < end:
        return 0
    field = offset + 12
    while field + 6 <= end:
        tag, length, value = struct.unpack_from("<2sHH", data, field)
        if tag == b"BC" and value + 1 >= end - offset + 8:
            return int(value) + 1
        field += 4 + length
    raise DamagedData("a BGZF block has no valid size")


def _inflate_blocks(blocks: list[memoryview]) -> bytes:
    # Without a size, the library trusts the block's own field, and would read a damaged 0 as an
    # empty block.
    try:
        return b"".join([deflate.gzip_decompress(block, _MAX_BLOCK) for block in blocks])
    except (deflate.DeflateError, ValueError):
        raise DamagedData("a BGZF block fails its checksum") from None


def compress(content: bytes | memoryview, level: int = 1) -> bytes:
    """Compress the content into whole blocks. A file is any number of these, then END_OF_FILE."""
    view = memoryview(content)
    parts: list[bytes] = []
    for offset in range(0, len(view), _MAX_CONTENT):
        piece = view[offset : offset + _MAX_CONTENT]
        packed = deflate.deflate_compress(piece, level)
        header = END_OF_FILE[:16] + struct.pack("<H", len(packed) + 25)
        parts += header, packed, struct.pack("<II", deflate.crc32(piece), len(piece))
    return b"".join(parts)
