Offsets = tuple[int, int]

class ReadTable:
    """Distinct reads or pairs, each with the copies of it that have not been taken yet."""

    fragments: int
    """The number of reads or pairs that have ever been added."""
    bases: int

    def __init__(self, mates: int, capacity: int, hash_mask: int = ...) -> None:
        """Make a table of `capacity` bytes. It always has room for one read."""
    def add(self, first: bytearray, second: bytearray, start: Offsets) -> Offsets | None:
        """Add two-line FASTA from `start` on. If the table fills, return where it stopped."""
    def take(self, size: int) -> tuple[int, bytearray, bytearray, bytes]:
        """Take the next reads that have copies waiting, up to about `size` bytes.

        Returns their number, the FASTA of each mate, and the names of the copies.

        A single copy is called 1:NAME, and several COPIES:OFFSET. Their names are the lines that
        start at that offset, in all the names returned so far.
        """
    def rewind(self) -> None:
        """Make `take` start again from the first read, to find copies that were added later."""
    def clear(self) -> None: ...
    @property
    def has_more(self) -> bool: ...
    @property
    def size(self) -> int:
        """The bytes in use."""

class DistinctReads:
    """Counts distinct reads or pairs by hash. Above `most`, it estimates from a sample."""

    fragments: int

    def __init__(self, most: int = ...) -> None: ...
    def add(self, first: bytearray, second: bytearray) -> None: ...
    @property
    def count(self) -> int: ...
