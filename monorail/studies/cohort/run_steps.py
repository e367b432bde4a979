"""Read a run's coverage on the reference's contigs, however its bigWig orders and spells them."""

from collections.abc import Iterator

import numpy as np

from monorail.formats.bigwig.reader import open_bigwig
from monorail.formats.intervals import Contigs, Intervals
from monorail.formats.steps import Steps
from monorail.reference.contig_names import require_same_assembly
from monorail.store.run_folder import RunFolder


def run_steps(run: RunFolder, contigs: Contigs) -> Iterator[Steps]:
    """Yield the run's steps, ordered and numbered as in `contigs`. Other contigs are left out."""
    with open_bigwig(str(run.bigwig())) as bigwig:
        theirs = bigwig.contigs
        if theirs == contigs:
            yield from bigwig.steps()
            return
        with_data = set(bigwig.contigs_with_data.tolist())
        remedy = "Restore it, or make the run again"
        numbers = require_same_assembly(
            run.bigwig(), theirs, contigs, owner="the reference", remedy=remedy
        )
        for name, ours in sorted(numbers.items(), key=lambda pair: pair[1]):
            number, length = theirs.numbers[name], contigs.lengths[ours]
            if number not in with_data:
                continue
            whole = Intervals(np.array([number], np.int32), np.array([0]), np.array([length]))
            for steps in bigwig.steps(whole):
                if len(own := steps[steps["contig"] == number]):
                    own["contig"] = ours
                    yield own
