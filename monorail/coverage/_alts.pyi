from monorail.coverage.options import Reports
from monorail.formats._emitters import PairEmitter

class AltLines(PairEmitter):
    def __init__(self, options: Reports, min_named_mapq: int | None = None) -> None: ...
