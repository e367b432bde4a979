"""Parse the many ways in which people and tools spell a library's strandedness."""

from functools import lru_cache

from monorail.store.run_reads import Strandedness

# Spellings are in lower case, without blanks, - or _. The numbers are featureCounts', and the
# abbreviations are HISAT2's and Salmon's. "yes" and "F" are left out, because HTSeq and HISAT2 mean
# forward by them and most people do not.
_SPELLINGS: dict[Strandedness, str] = {
    "auto": "auto automatic infer unknown",
    "unstranded": "unstranded nonstranded no none false 0 frunstranded u iu",
    "forward": "forward fwd sense 1 fr frsecondstrand secondstrand frstranded sf isf",
    "reverse": "reverse rev antisense 2 rf frfirststrand firststrand rfstranded sr isr dutp",
}
_MEANINGS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}

STRANDEDNESS_RULE = (
    "Use auto, unstranded, forward or reverse. dUTP and TruSeq Stranded libraries are reverse"
)


@lru_cache(maxsize=256)
def parse_strandedness(cell: str) -> Strandedness | None:
    """Parse a cell, or return None if it does not name a strandedness."""
    word = cell.lower().removesuffix(".0")
    if word.startswith("-"):  # Otherwise -1 would be read as 1.
        return None
    return _MEANINGS.get("".join(word.replace("-", " ").replace("_", " ").split()))
