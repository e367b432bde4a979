"""Match contig names across providers' spellings, such as chr1 and 1, or chrM and MT."""

from collections import defaultdict
from collections.abc import Collection
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError, some_of
from monorail.formats.intervals import Contigs


def plain_spelling(name: str) -> str:
    """Reduce a name to the form that all its spellings share: "1", "x" or "m", for example."""
    plain = name.lower().removeprefix("chr")
    return "m" if plain == "mt" else plain


def match_contigs(names: Collection[str], contigs: Contigs) -> dict[str, int]:
    """Map each name to its number in `contigs`, leaving out the names that have no match.

    A name matches the contig that is spelled the same or, failing that, the only contig that has
    the same plain spelling.
    """
    spellings = defaultdict(list)
    for number, name in enumerate(contigs.names):
        spellings[plain_spelling(name)].append(number)
    numbers = {}
    for name in names:
        if name in contigs.numbers:
            numbers[name] = contigs.numbers[name]
        elif len(candidates := spellings[plain_spelling(name)]) == 1:
            numbers[name] = candidates[0]
    return numbers


def contig_numbers(names: Collection[str], contigs: Contigs) -> NDArray[np.int32]:
    """Return the number of each name in `contigs`, or -1 where it has no match."""
    numbers = match_contigs(names, contigs)
    return np.array([numbers.get(name, -1) for name in names], np.int32)


def require_shared_contigs(
    path: str | PathLike[str], names: Collection[str], ours: Contigs, *, owner: str, remedy: str
) -> dict[str, int]:
    """Match the contig names of the file at `path`, and raise InputError if none matches.

    `owner` says in the message whose contigs `ours` are, such as "the reference".
    """
    if numbers := match_contigs(names, ours):
        return numbers
    found = some_of(names) or "it has none"
    problem = f"none of its contigs ({found}) is in {owner} ({some_of(ours.names)})"
    raise InputError.at(path, problem, remedy)


def require_same_assembly(
    path: str | PathLike[str], theirs: Contigs, ours: Contigs, *, owner: str, remedy: str
) -> dict[str, int]:
    """Do as `require_shared_contigs`, and also require matching contigs to be equally long."""
    numbers = require_shared_contigs(path, theirs.names, ours, owner=owner, remedy=remedy)
    for name, length in zip(theirs.names, theirs.lengths, strict=True):
        if name in numbers and length != (expected := ours.lengths[numbers[name]]):
            problem = f"its {name} has {length:,} bases, and {owner}'s {expected:,}"
            raise InputError.at(path, problem, remedy)
    return numbers
