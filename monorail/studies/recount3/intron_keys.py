"""Encode an intron as one integer, so that NumPy can sort, search and merge millions of them."""

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.formats.intervals import Contigs, Intervals
from monorail.studies.recount3._ranks import ranks

Keys = NDArray[np.int64]


class IntronKeys:
    """Converts between introns and keys, which sort as (contig, start, end) does.

    A key's high bits are the position in the genome, and its low bits the length.
    """

    def __init__(self, contigs: Contigs) -> None:
        self._offsets = np.cumsum([0, *contigs.lengths], dtype=np.int64)
        self._length_bits = 63 - int(self._offsets[-1]).bit_length()

    def encode(self, introns: Intervals) -> Keys:
        lengths = introns.lengths
        if int(lengths.max(initial=0)) >> self._length_bits:
            raise InputError(
                f"An intron has {lengths.max():,} bases, and in a genome of this size the limit is "
                f"{(1 << self._length_bits) - 1:,}. Check the annotation."
            )
        return (self._offsets[introns.contig] + introns.start) << self._length_bits | lengths

    def decode(self, keys: Keys) -> Intervals:
        place = keys >> self._length_bits
        contig = np.searchsorted(self._offsets, place, "right") - 1
        start = place - self._offsets[contig]
        lengths = keys & ((1 << self._length_bits) - 1)
        return Intervals(contig.astype(np.int32), start, start + lengths)


def is_among(keys: Keys, ordered: Keys) -> NDArray[np.bool_]:
    if not len(ordered):
        return np.zeros(len(keys), bool)
    found: NDArray[np.bool_] = ordered.take(ranks(ordered, keys), mode="clip") == keys
    return found
