"""Compare the runs' gene expression, by principal components and correlations."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.studies.report.runs import Run, RunKey

GENES = 1_000
COMPONENTS = 4
# This scales coverage sums like read counts, so that adding 1 has little effect.
_BASES_PER_READ = 100
_NEGLIGIBLE = 1e-9

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Likeness:
    source: str  # what was compared, in words
    genes: int
    runs: list[RunKey]
    components: list[list[float]]  # each with a coordinate for each of `runs`
    explained: list[float]  # percent of the variance
    correlated: list[RunKey]
    correlations: list[list[float]]


def compare_expression(runs: Sequence[Run], damaged: dict[RunKey, str]) -> Likeness | None:
    """Compare the runs on their most variable genes.

    The genes are chosen from the detailed runs alone, so that all genes of all runs are never in
    memory together.
    """
    counted = all(run.manifest.has_counts(run.catalog.codes[0]) for run in runs)
    sample = dict(_expressed((run for run in runs if run.is_detailed), counted, damaged))
    if len(sample) < 2:
        return None
    depth = float(np.median([values.sum() for values in sample.values()]))

    def logged(values: Values) -> Values:
        return np.log2(values * (depth / float(values.sum())) + 1)

    variances = np.array([logged(values) for values in sample.values()]).var(axis=0)
    genes = np.argsort(-variances.round(9), kind="stable")[:GENES]
    genes = genes[variances[genes] > _NEGLIGIBLE]
    if len(genes) < 2:
        return None
    profiles = {key: logged(values)[genes] for key, values in sample.items()}
    correlated = [key for key, profile in profiles.items() if profile.std() > _NEGLIGIBLE]
    others = _expressed((run for run in runs if not run.is_detailed), counted, damaged)
    profiles |= {key: logged(values)[genes] for key, values in others}
    places, explained = principal_components(np.array(list(profiles.values())))
    matrix = np.corrcoef([profiles[key] for key in correlated]) if len(correlated) > 1 else []
    return Likeness(
        source=f"{runs[0].catalog.codes[0]} {'read counts' if counted else 'coverage sums'}",
        genes=len(genes),
        runs=list(profiles),
        components=_rounded(places.T, 2),
        explained=explained.round(1).tolist(),
        correlated=correlated if len(matrix) else [],
        correlations=_rounded(np.array(matrix), 3),
    )


def principal_components(profiles: Values) -> tuple[Values, Values]:
    """Return each row's coordinates on the first components, and their percentages of variance."""
    centred = profiles - profiles.mean(axis=0)
    is_wide = len(centred) < centred.shape[1]
    variances, vectors = np.linalg.eigh(centred @ centred.T if is_wide else centred.T @ centred)
    kept = np.flatnonzero(variances > _NEGLIGIBLE * variances[-1])[::-1][:COMPONENTS]
    places = vectors[:, kept] * np.sqrt(variances[kept]) if is_wide else centred @ vectors[:, kept]
    # Fix each component's sign, which is arbitrary and differs between builds of LAPACK.
    farthest = np.abs(places).round(6).argmax(axis=0)
    places *= np.sign(places[farthest, np.arange(len(kept))])
    return places, 100 * variances[kept] / variances.sum()


def _expressed(
    runs: Iterable[Run], counted: bool, damaged: dict[RunKey, str]
) -> Iterator[tuple[RunKey, Values]]:
    """Yield the gene values of each run that has any. Unreadable runs are added to `damaged`."""
    for run in runs:
        try:
            values = _gene_values(run, counted)
        except InputError as error:
            damaged[run.key] = str(error)
            continue
        if values.any():
            yield run.key, values


def _gene_values(run: Run, counted: bool) -> Values:
    annotation = run.catalog.annotation(run.catalog.codes[0])
    if counted:
        stored, rows = run.folder.read_counts(annotation.code, "gene_all"), annotation.genes
    else:
        stored, rows = run.folder.read_sums(), run.catalog.pieces
    if stored.shape != (len(rows),):
        remedy = "Remove the run's folder and make it again"
        raise InputError.at(run.folder.path, "its summaries do not fit its reference", remedy)
    values = stored if counted else annotation.gene_pieces @ stored / _BASES_PER_READ
    return np.asarray(values, np.float64)


def _rounded(matrix: Values, digits: int) -> list[list[float]]:
    return list((matrix.round(digits) + 0.0).tolist())  # Adding zero turns -0.0 into 0.0.
