"""Read QC from the histograms of a ReadTally, by the definitions of `seqtk fqchk -q0`."""

import numpy as np

from monorail.aligners._duplicates import DistinctReads
from monorail.formats._reads import ReadTally
from monorail.store.run_qc import ReadQC

_PHRED_OFFSET = 33


def read_qc(tally: ReadTally, distinct: DistinctReads) -> ReadQC:
    lengths = np.flatnonzero(tally.lengths)
    reads, bases = int(tally.lengths.sum()), int(tally.bases.sum())
    by_position = tally.qualities[: lengths.max(initial=0), _PHRED_OFFSET:]
    by_quality = by_position.sum(axis=0)
    scores = np.arange(len(by_quality))
    # seqtk gives a score under 4 an error probability of 0.5.
    errors = by_quality @ np.where(scores < 4, 0.5, 10 ** (-scores / 10))
    rated = int(by_quality.sum())
    position_means = by_position @ scores / np.maximum(by_position.sum(axis=1), 1)
    duplicates = distinct.fragments - distinct.count
    return ReadQC(
        reads=reads,
        bases=bases,
        min_length=lengths[0] if reads else 0,
        max_length=lengths[-1] if reads else 0,
        mean_length=bases / max(reads, 1),
        base_percent=dict(
            zip("ACGTN", 100 * tally.bases.sum(axis=0) / max(bases, 1), strict=False)
        ),
        distinct_qualities=int(np.count_nonzero(by_quality)),
        mean_quality=by_quality @ scores / rated if rated else None,
        error_quality=-4.343 * np.log((errors + 1e-6) / (rated + 1e-6)) if rated else None,
        mean_quality_by_position=position_means.round(2).tolist() if rated else [],
        duplicate_percent=100 * duplicates / distinct.fragments if distinct.fragments else None,
    )
