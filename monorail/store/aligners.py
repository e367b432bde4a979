"""The aligners' names, and keeping their results apart.

All that is stored names its reference by a fingerprint, and that fingerprint ends in the aligner's
name unless it is STAR. So whatever tells references apart tells aligners apart too.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from monorail.errors import InputError

if TYPE_CHECKING:
    from monorail.store.run_folder import RunFolder

Aligner = Literal["star", "hisat2"]
ALIGNERS: tuple[Aligner, ...] = ("star", "hisat2")  # in order of preference


def fingerprint_for(aligner: Aligner, fingerprint: str) -> str:
    return fingerprint if aligner == "star" else f"{fingerprint}-{aligner}"


def aligner_of(fingerprint: str) -> Aligner:
    return next((name for name in ALIGNERS if fingerprint.endswith(f"-{name}")), "star")


def refuse_other_aligner(runs: Iterable["RunFolder"], aligner: Aligner, remedy: str = "") -> None:
    """Runs that are unfinished or damaged are passed over."""
    for run in runs:
        try:
            theirs = aligner_of(run.manifest.reference_fingerprint)
        except InputError:
            continue
        if theirs != aligner:
            raise InputError.at(
                run.path,
                f"is a result of {theirs.upper()}, and those of {aligner.upper()} cannot share "
                "its output folder",
                remedy or f"Give --aligner {theirs}, or use another output folder",
            )
