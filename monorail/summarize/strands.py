"""Inferring a library's strandedness from its reads."""

from monorail.store.run_qc import StrandQC
from monorail.store.run_reads import Strandedness

# With fewer fragments, an unstranded library could reach STRANDED_SHARE by chance.
MIN_FRAGMENTS = 50
STRANDED_SHARE = 0.8
UNSTRANDED_SHARE = 0.6


def judge_strands(forward: int, reverse: int, stated: Strandedness) -> StrandQC:
    """Infer strandedness from the fragments whose first read is sense, and antisense."""
    larger_share = max(forward, reverse) / max(1, forward + reverse)
    if forward + reverse < MIN_FRAGMENTS or UNSTRANDED_SHARE < larger_share < STRANDED_SHARE:
        inferred = "undetermined"
    elif larger_share >= STRANDED_SHARE:
        inferred = "forward" if forward > reverse else "reverse"
    else:
        inferred = "unstranded"
    return StrandQC(
        used=StrandQC.choose(stated, inferred),
        inferred=inferred,
        forward_fragments=forward,
        reverse_fragments=reverse,
    )


def strand_warning(qc: StrandQC) -> str | None:
    fragments = qc.forward_fragments + qc.reverse_fragments
    if fragments < MIN_FRAGMENTS or qc.used == qc.inferred:
        return None
    evidence = f"{qc.forward_fragments / fragments:.0%} of first reads run with their gene"
    if qc.inferred == "undetermined":
        return f"strandedness is unclear ({evidence}), and was taken as {qc.used}"
    return f"it is said to be {qc.used}, but looks {qc.inferred} ({evidence})"
