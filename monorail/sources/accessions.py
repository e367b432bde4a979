"""Recognize the kinds of accession that the archives use."""

import re
from typing import Literal, cast

Kind = Literal[
    "run", "experiment", "sample", "biosample", "study", "project", "submission", "gse", "gsm"
]

ACCESSION_RULE = (
    "Give runs (SRR), experiments (SRX), samples (SRS, SAMN, GSM), studies (SRP), "
    "BioProjects (PRJNA) or GEO series (GSE)"
)

_ACCESSION = re.compile(
    r"[SED]R(?:(?P<run>R)|(?P<experiment>X)|(?P<sample>S)|(?P<study>P)|(?P<submission>A))\d{6,12}"
    r"|(?:(?P<biosample>SAM[NED][AG]?)|(?P<project>PRJ[NED][A-Z])|(?P<gse>GSE)|(?P<gsm>GSM))"
    r"\d{1,12}",
    re.IGNORECASE | re.ASCII,
)


def accession_kind(text: str) -> Kind | None:
    found = _ACCESSION.fullmatch(text)
    return cast(Kind, found.lastgroup) if found else None
