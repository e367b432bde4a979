"""The ways in which people and tools spell a library's strand."""

from functools import lru_cache

from monorail.store.run_reads import Strandedness

# In lower case, without blanks, - or _. Numbers are featureCounts', the abbreviations HISAT2's and
# Salmon's. "yes" and "F" are absent: HTSeq and HISAT2 mean forward by them, but most people do not.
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
    """None for text that does not say which it is."""
    word = cell.lower().removesuffix(".0")
    if word.startswith("-"):  # -1 is not 1.
        return None
    return _MEANINGS.get("".join(word.replace("-", " ").replace("_", " ").split()))
