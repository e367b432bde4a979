"""The Python API for requantification. See docs/requantify.md."""

import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np
import pandas as pd

from monorail.errors import InputError
from monorail.formats.recount3_readers import open_sums
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.studies.finding import study_files
from monorail.studies.requantify.command import requantify_bigwigs, requantify_runs
from monorail.system.parallel import available_cores

Location = str | os.PathLike[str]
Level = Literal["gene", "exon"]


def add_annotation(
    out: Location,
    code: str,
    file: Location,
    *,
    study: str | None = None,
    replace: bool = False,
    threads: int | None = None,
) -> list[Path]:
    """Do what `monorail requantify OUT --annotation CODE=FILE` does. Returns the matrices."""
    return requantify_runs(
        OutputTree(Path(out)),
        {code: Path(file)},
        studies=[study] if study else (),
        replace=replace,
        threads=threads or available_cores(),
    )


def read_sums(
    out: Location, study: str, code: str, *, level: Level = "gene", sense: bool = False
) -> pd.DataFrame:
    """Read a study's sums, as features by runs. For a BED file's code, the rows are its regions.

    With `sense`, it has only the stranded runs, and only coverage on each feature's own strand.
    """
    _require_level(level)
    require_safe_name(study, "a study name")
    require_safe_name(code, "an annotation code")
    if sense:
        endings = tuple(f".{kind}_sense_sums.{study}.{code}.tsv.gz" for kind in (level, "region"))
    else:
        endings = f".{level}_sums.{study}.{code}.gz", f".region_sums.{study}.{code}.tsv.gz"
    files = study_files(OutputTree(Path(out)).recount3, study)
    found = [file.path for file in files if file.path.name.endswith(endings)]
    if len(found) != 1:
        sums = f"sense {level} sums" if sense else f"{level} sums"
        raise InputError.at(
            out,
            f"has {len(found) or 'no'} matrices of {sums} for the study {study} "
            f"and the code {code}",
            "Check both names, and that the study has stranded runs"
            if sense
            else "Check both names",
        )
    return _read_matrix(found[0])


def sum_bigwigs(
    bigwigs: Location | Iterable[Location],
    annotation: Location,
    *,
    level: Level = "gene",
    threads: int | None = None,
) -> pd.DataFrame:
    """Sum bigWigs over a GTF, GFF3 or BED file, as features by bigWigs. Nothing is stored.

    `bigwigs` are paths, HTTP URLs, or files that list those.
    """
    _require_level(level)
    given = [bigwigs] if isinstance(bigwigs, str | os.PathLike) else list(bigwigs)
    if not given:
        raise InputError("No bigWig was given.")
    with TemporaryDirectory() as folder:
        requantify_bigwigs(
            OutputTree(Path(folder)),
            {"given": Path(annotation)},
            [os.fspath(each) for each in given],
            study="bigwigs",
            threads=threads or available_cores(),
        )
        return read_sums(folder, "bigwigs", "given", level=level)


def _require_level(level: str) -> None:
    if level not in ("gene", "exon"):
        raise InputError(f"level is {level!r}. Use gene or exon.")


def _read_matrix(path: Path) -> pd.DataFrame:
    with open_sums(path) as reader:
        blocks = list(reader.blocks())
    rows = pd.Index([name for names, _ in blocks for name in names], name=reader.row_heading)
    nothing = np.empty((0, len(reader.runs)), np.int64)
    values = np.concatenate([nothing, *(values for _, values in blocks)])
    return pd.DataFrame(values, rows, reader.runs, copy=False)
