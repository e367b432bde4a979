"""What can be asked for. Light to import, since the command line's help shows it."""

from typing import Literal, get_args

from monorail.errors import InputError

Level = Literal["gene", "exon", "junction", "transcript", "region"]
Unit = Literal["sums", "counts", "scaled", "estimated", "tpm"]
Format = Literal["h5ad", "parquet", "tsv"]

# The first of each is the default: the numbers as they are stored.
UNITS: dict[Level, tuple[Unit, ...]] = {
    "gene": ("sums", "counts", "scaled", "estimated", "tpm"),
    "exon": ("sums", "counts", "scaled", "estimated", "tpm"),
    "region": ("sums", "scaled", "estimated", "tpm"),
    "junction": ("counts",),
    "transcript": ("estimated", "tpm"),
}


def check_choices(level: Level, unit: Unit | None, *, unique: bool, sense: bool) -> Unit:
    """The unit to use, if these choices go together."""
    if level not in UNITS:
        raise InputError(f"There is no level {level!r}. Use one of {', '.join(get_args(Level))}.")
    unit = unit or UNITS[level][0]
    if unit not in UNITS[level]:
        raise InputError(f"{level.title()}s have no unit {unit!r}. Use {', '.join(UNITS[level])}.")
    if unique and unit != "counts":
        raise InputError("Only the unit counts can be limited to uniquely mapped reads.")
    if sense and level in ("junction", "transcript"):
        raise InputError(f"{level.title()}s have no separate sense matrix. Leave out sense.")
    return unit
