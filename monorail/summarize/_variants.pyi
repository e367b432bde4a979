from monorail.formats._emitters import PairEmitter
from monorail.summarize.place_counts import Places

class VariantKeys(PairEmitter):
    labels: dict[str, int]
    """The number of each label (kind, tab, allele), in order of first occurrence."""

    def __init__(self, places: Places) -> None: ...
