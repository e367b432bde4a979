"""Convert coverage sums to other units, by recount3's formulas."""

import logging

import numpy as np
import pandas as pd

from monorail.errors import InputError
from monorail.studies.export.choices import Unit
from monorail.studies.export.memory import Values, rewrite

log = logging.getLogger(__name__)

TARGET_READS = 40_000_000
AUC = "recount_qc.bc_auc.all_reads_all_bases"
MAPPED_LENGTH = "recount_qc.star.average_mapped_length"


def convert(sums: Values, unit: Unit, samples: pd.DataFrame, features: pd.DataFrame) -> Values:
    """Convert the sums to `unit` in place.

    Keep the order of each formula's operations, because it decides the rounding.
    """
    if unit == "scaled":
        factors = TARGET_READS / _divisors(sums, samples, AUC, unit)
        return rewrite(sums, np.int64, lambda run, row: np.rint(row * factors[run]))
    if unit == "estimated":
        lengths = _divisors(sums, samples, MAPPED_LENGTH, unit)
        return rewrite(sums, np.int64, lambda run, row: np.rint(row / lengths[run]))
    if unit == "tpm":
        if "length" not in features:
            raise InputError(
                "TPM needs the features' lengths. Put the annotation's GTF file from recount3 "
                "beside the sums, or for regions give the whole output folder."
            )
        bases = np.maximum(1, features["length"].to_numpy())
        return rewrite(sums, np.float64, lambda _, row: _per_million(row / bases))
    return sums


def _per_million(depths: Values) -> Values:
    total = depths.sum()
    return depths / total * 1e6 if total else depths


def _divisors(sums: Values, samples: pd.DataFrame, column: str, unit: Unit) -> Values:
    """Return a QC column to divide by. A run without coverage gets 1, so its values stay 0."""
    metrics = samples.get(column, pd.Series(np.nan, samples.index))
    divisors = np.array(pd.to_numeric(metrics.astype(object), errors="coerce"), np.float64)
    for run in np.flatnonzero(~(np.isfinite(divisors) & (divisors > 0))).tolist():
        if sums[run].any():
            raise InputError(
                f"The unit {unit} needs {column}, which the run {samples.index[run]} lacks. "
                "Add the study's recount_qc table, or use the unit sums or tpm."
            )
        log.warning("The run %s has no coverage, so its values are 0.", samples.index[run])
        divisors[run] = 1
    return divisors
