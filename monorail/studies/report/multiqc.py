"""Files that MultiQC picks up: our metrics as custom content, and each run's STAR log."""

import json
from collections.abc import Mapping, Sequence

from monorail.studies.report.figures import FIGURES
from monorail.studies.report.runs import Run, labels

STAR_LOGS = "multiqc/star"

_SHOWN_AT_FIRST = ("reads", "exonic", "intronic", "mito", "junctions", "fragment", "forward")


def multiqc_files(runs: Sequence[Run]) -> dict[str, str]:
    """Return the text of each file, by its path in OUT.

    The STAR logs are copied under the runs' names. MultiQC would name each original after its
    folder, `logs`, and so keep only one.
    """
    named = dict(zip(labels(runs), runs, strict=True))
    logs = {
        f"{STAR_LOGS}/{label}.Log.final.out": run.multiqc_log
        for label, run in named.items()
        if run.multiqc_log
    }
    return {"multiqc/monorail_mqc.json": _general_statistics(named), **logs} if runs else {}


def _general_statistics(runs: Mapping[str, Run]) -> str:
    columns = {
        key: {
            "title": figure.title,
            "description": figure.meaning,
            "suffix": figure.unit,
            "format": f"{{:,.{figure.digits}f}}",
            "min": 0,
            "hidden": key not in _SHOWN_AT_FIRST,
        }
        for key, figure in FIGURES.items()
        if any(run.figures[key] is not None for run in runs.values())
    }
    content = {
        "id": "monorail",
        "section_name": "monorail",
        "plot_type": "generalstats",
        "pconfig": [{key: column} for key, column in columns.items()],
        "data": {
            label: {key: value for key, value in run.figures.items() if value is not None}
            for label, run in runs.items()
        },
    }
    return json.dumps(content, indent=1) + "\n"
