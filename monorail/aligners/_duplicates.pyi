Offsets = tuple[int, int]

class ReadTable:
    """Distinct reads or pairs, each with the copies of it that have not been taken yet."""

    fragments: int
    """All that were ever added."""
    bases: int

    def __init__(self, mates: int, capacity: int, hash_mask: int = ...) -> None:
        """`capacity` is in bytes. One read always fits."""
    def add(self, first: bytearray, second: bytearray, start: Offsets) -> Offsets | None:
        """FASTA of two lines to a read. If the table fills, returns where it stopped."""
    def take(self, size: int) -> tuple[int, bytearray, bytearray, bytes]:
        """The next reads with copies waiting: their number, their FASTA, and more names.

        A single copy is called 1:NAME, and several COPIES:OFFSET. Their names are the lines that
        start at that offset, in all the names returned so far.
        """
    def rewind(self) -> None:
        """Have `take` start again from the first read, for copies that came after it passed."""
    def clear(self) -> None: ...
    @property
    def has_more(self) -> bool: ...
    @property
    def size(self) -> int:
        """Bytes in use."""

class DistinctReads:
    """Counts distinct reads or pairs by their hashes: all up to `most`, and then a sample."""

    fragments: int

    def __init__(self, most: int = ...) -> None: ...
    def add(self, first: bytearray, second: bytearray) -> None: ...
    @property
    def count(self) -> int: ...
