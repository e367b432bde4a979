from monorail.formats._emitters import PairEmitter
from monorail.summarize.place_counts import Places

class VariantKeys(PairEmitter):
    labels: dict[str, int]
    """Each kind and allele, with a tab between them, numbered as they were met."""

    def __init__(self, places: Places) -> None: ...
