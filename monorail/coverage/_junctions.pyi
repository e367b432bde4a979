from collections.abc import Iterable

from monorail.formats._emitters import Emitter, PairEmitter

class JunctionLines(Emitter):
    def __init__(self, contig_names: Iterable[str], min_unique_mapq: int) -> None: ...

class FragmentLines(PairEmitter):
    def __init__(self, contig_names: Iterable[str], min_unique_mapq: int) -> None: ...

class JunctionRows(PairEmitter):
    def __init__(self, min_unique_mapq: int) -> None: ...
