"""Which of a cohort's junctions the second pass is given. docs/accuracy.md has the evidence."""

import numpy as np
from numpy.typing import NDArray

from monorail.studies.cohort.junctions import Evidence


def is_trusted(evidence: Evidence) -> NDArray[np.bool_]:
    # Rail-RNA's filter lets through what recurs, and a paralog's misplaced reads recur in every
    # run. Nine in ten of the junctions that only multi-mapping reads cross are false.
    return evidence.passes() & (evidence.unique_reads > 0)
