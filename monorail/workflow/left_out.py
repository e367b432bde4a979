"""Telling the user which of an accession's runs will not be summarized, and why."""

from monorail.sources.inputs import Gathered

_MOST_NAMED = 5  # for each reason


def describe_left_out(gathered: Gathered, override: str) -> str:
    """List the runs by reason. `override` says how to have them all the same."""
    by_reason: dict[str, list[str]] = {}
    for accession, reason in gathered.left_out:
        by_reason.setdefault(reason, []).append(accession)
    total = len(gathered.left_out) + len(gathered.runs)
    lines = [f"Runs left out: {len(gathered.left_out):,} of {total:,}. To have them, {override}."]
    for reason, runs in by_reason.items():
        more = f" and {len(runs) - _MOST_NAMED:,} more" if len(runs) > _MOST_NAMED else ""
        lines.append(f"  {', '.join(runs[:_MOST_NAMED])}{more}: {reason}")
    return "\n".join(lines)
