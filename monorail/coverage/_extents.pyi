from monorail.formats._emitters import Emitter
from monorail.formats._scan import Tally
from monorail.summarize.place_counts import Places

START: int
END: int

class Totals(Tally):
    records: int
    sequence_bases: int
    aligned_bases: int
    clipped_bases: int

class EndLines(Emitter): ...

class EndKeys(Emitter):
    def __init__(self, places: Places, min_mapq: int) -> None: ...
