from monorail.formats._emitters import PairEmitter

class Splices(PairEmitter):
    pairs: int
    unique_fragments: int
    multimapped_fragments: int
    unique_bases: int

    def __init__(self, min_unique_mapq: int) -> None: ...
