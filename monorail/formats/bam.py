"""Read BAM as a header and chunks of whole records, which compiled code parses in place."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from monorail.errors import DamagedData
from monorail.formats._bam import whole_records_size
from monorail.formats.intervals import Contigs

MAGIC = b"BAM\1"
MAX_HEADER_TEXT = 1 << 30
MAX_CONTIG_NAME = 1 << 16
MAX_GENOME_LENGTH = 500 * 10**9


@dataclass(frozen=True)
class BamHeader:
    text: bytes
    contigs: Contigs

    def encode(self) -> bytes:
        parts = [MAGIC, struct.pack("<I", len(self.text)), self.text]
        parts.append(struct.pack("<I", len(self.contigs)))
        for name, length in zip(self.contigs.names, self.contigs.lengths, strict=True):
            encoded = name.encode() + b"\0"
            parts += struct.pack("<I", len(encoded)), encoded, struct.pack("<I", length)
        return b"".join(parts)


class BamReader:
    """Reads decompressed BAM that arrives in pieces of any size. Raises DamagedData."""

    def __init__(self, content: Iterator[bytes]) -> None:
        self._content = content
        self._unread = bytearray()
        if self._take(4) != MAGIC:
            raise DamagedData("it does not start as a BAM file does")
        text = self._take(self._take_number(MAX_HEADER_TEXT))
        names, lengths = [], []
        for _ in range(self._take_number()):
            name = self._take(self._take_number(MAX_CONTIG_NAME))
            names.append(name.rstrip(b"\0").decode(errors="replace"))
            lengths.append(self._take_number())
        if len(set(names)) < len(names):
            raise DamagedData("its header names a contig twice")
        if sum(lengths) > MAX_GENOME_LENGTH:
            raise DamagedData(f"its contigs add up to more than {MAX_GENOME_LENGTH:,} bases")
        self.header = BamHeader(text, Contigs(tuple(names), tuple(lengths)))

    def __iter__(self) -> Iterator[memoryview]:
        # Only the record that straddles two pieces is copied.
        straddler = bytearray()
        for piece in chain([bytes(self._unread)], self._content):
            rest = memoryview(piece)
            while straddler and rest:
                missing = _record_size(straddler) - len(straddler)
                straddler += rest[:missing]
                rest = rest[missing:]
                if whole_records_size(straddler):
                    yield memoryview(straddler)
                    straddler = bytearray()
            size = whole_records_size(rest)
            yield rest[:size]
            straddler += rest[size:]
        if straddler:
            raise DamagedData("it ends inside a record")

    def _take(self, size: int) -> bytes:
        while len(self._unread) < size:
            if (more := next(self._content, None)) is None:
                raise DamagedData("it ends inside its header")
            self._unread += more
        taken = bytes(self._unread[:size])
        del self._unread[:size]
        return taken

    def _take_number(self, limit: int = 2**31 - 1) -> int:
        number = int.from_bytes(self._take(4), "little")
        if number > limit:
            raise DamagedData("its header holds an impossible length")
        return number


def _record_size(start: bytearray) -> int:
    """Return the size of the record, or that of its length field while the field is incomplete."""
    return 4 + int.from_bytes(start[:4], "little") if len(start) >= 4 else 4
