"""How stored results name their aligner.

Everything that is stored names its reference by a fingerprint. The fingerprint ends in the
aligner's name unless that is the default aligner. So any check that tells references apart also
tells aligners apart.
"""

# recount3's aligner. Stored formats leave its name out, so this can never change.
DEFAULT_ALIGNER = "star"


def fingerprint_for(aligner: str, fingerprint: str) -> str:
    """Return a reference folder's fingerprint as it is stored with this aligner's results."""
    return fingerprint if aligner == DEFAULT_ALIGNER else f"{fingerprint}-{aligner}"


def aligner_of(fingerprint: str) -> str:
    """Return the name of the aligner that a stored fingerprint belongs to."""
    return fingerprint.partition("-")[2] or DEFAULT_ALIGNER


def names_an_aligner(fingerprint: str) -> bool:
    """Return whether the fingerprint belongs to an aligner other than the default."""
    return "-" in fingerprint
