"""How a library's reads were mapped, in terms that hold for every aligner."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# An alignment with a lower mapping quality does not count as unique. This is recount3's threshold.
MIN_UNIQUE_MAPQ = 10


@dataclass(frozen=True)
class MappingMetrics:
    """A pair counts as one fragment, and its length is that of both mates together."""

    input_fragments: int
    unique_fragments: int
    multimapped_fragments: int
    mean_input_length: float
    mean_mapped_length: float  # of uniquely mapped fragments
    # The aligner's own log, if that is in the form that qc.json stores. It has further metrics.
    log: Mapping[str, str] = field(default_factory=dict)

    @property
    def mapped_fragments(self) -> int:
        return self.unique_fragments + self.multimapped_fragments
