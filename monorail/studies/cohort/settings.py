"""The settings of `monorail cohort`. The command line imports this module, so keep it light."""

from dataclasses import dataclass
from math import inf

from monorail.errors import InputError

READ_LENGTH = 100  # the read length that a library size assumes, as in recount3
MAX_LIBRARY_SIZE = 10**12


@dataclass(frozen=True)
class CohortSettings:
    min_percent: float = 5
    min_reads: int = 5
    library_size: int = 40_000_000
    cutoff: float = 5
    annotation: str | None = None  # None is the reference's first

    def __post_init__(self) -> None:
        if not 0 <= self.min_percent <= 100:
            raise InputError(f"--min-percent is {self.min_percent:g}. Give 0 to 100.")
        if self.min_reads < 1:
            raise InputError(f"--min-reads is {self.min_reads}. Give 1 or more.")
        if not 1 <= self.library_size <= MAX_LIBRARY_SIZE:
            raise InputError(
                f"--library-size is {self.library_size:,}. Give 1 to {MAX_LIBRARY_SIZE:,} reads."
            )
        if not 0 <= self.cutoff < inf:
            raise InputError(f"--cutoff is {self.cutoff:g}. Give a depth of 0 or more.")


DEFAULTS = CohortSettings()
