"""Render report.html, a single file that contains its data, styles and scripts."""

import base64
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import distribution
from pathlib import Path

import jinja2

from monorail import __version__
from monorail.studies.report import methods, tracks
from monorail.studies.report.expression import Likeness
from monorail.studies.report.figures import FIGURES
from monorail.studies.report.memory import NotedFailure
from monorail.studies.report.outliers import MIN_RUNS, Flag, find_outliers
from monorail.studies.report.runs import Run, RunKey, labels
from monorail.studies.report.splicing import Splicing

MAX_FAILURES = 1_000
MAX_METADATA_COLUMNS = 100
MAX_CELL_LENGTH = 200

_HERE = Path(__file__).parent
_SCRIPTS = ("common.js", "table.js", "plots.js")


@dataclass(frozen=True)
class Findings:
    runs: Sequence[Run]
    total: int  # including the runs that are not shown
    is_sampled: bool
    compared: int  # the runs on the main reference
    failures: Sequence[NotedFailure]
    damaged: Mapping[RunKey, str]
    likeness: Likeness | None
    splicing: Splicing | None
    assembly: tracks.Assembly | None


def render_page(findings: Findings) -> str:
    runs = findings.runs
    flags = find_outliers([run.study for run in runs], [run.figures for run in runs])
    for run, own in zip(runs, flags, strict=True):
        own += (Flag("", "Warning", warning) for warning in run.manifest.warnings)
    flagged = [(run, own) for run, own in zip(runs, flags, strict=True) if own]
    studies = Counter(run.study for run in runs)
    scripts = [_plotly(), "".join(map(_asset, _SCRIPTS))] if runs else []
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template("report.html").render(
        vars(findings),
        version=__version__,
        counted=methods.counted,
        studies=list(studies),
        max_failures=MAX_FAILURES,
        min_runs=MIN_RUNS,
        unjudged=sum(size for size in studies.values() if size < MIN_RUNS),
        flagged=sorted(flagged, key=lambda pair: -len(pair[1])),
        kinds=Counter(flag.title for own in flags for flag in own).most_common(),
        paragraph=methods.paragraph(runs) if runs else "",
        records={
            "Versions": methods.tally((run.manifest.tools for run in runs), len(runs)),
            "Reference": methods.tally(map(methods.reference_of, runs), len(runs)),
            "Settings": methods.tally((run.manifest.parameters for run in runs), len(runs)),
        },
        tracks=tracks,
        data=_data(findings, flags),
        style=_asset("report.css"),
        scripts=scripts,
        script_sources=" ".join(map(_script_source, scripts)) or "'none'",
    )


def _data(findings: Findings, flags: Sequence[Sequence[Flag]]) -> dict[str, object]:
    """Collect the data that the scripts draw, as columns with a row for each run."""
    runs = findings.runs
    rows = {run.key: row for row, run in enumerate(runs)}
    likeness = findings.likeness and vars(findings.likeness) | {
        "runs": [rows[key] for key in findings.likeness.runs],
        "correlated": [rows[key] for key in findings.likeness.correlated],
    }
    texts = [
        ("study", [run.study for run in runs]),
        *_metadata(runs),
        *_selection(runs),
        ("layout", [run.manifest.layout for run in runs]),
        ("strandedness", [run.manifest.strands.used for run in runs]),
    ]
    return {
        "names": [run.name for run in runs],
        "labels": labels(runs),
        "texts": [{"title": title, "values": values} for title, values in texts],
        "figures": {
            key: asdict(figure) | {"values": [run.figures[key] for run in runs]}
            for key, figure in FIGURES.items()
        },
        "flags": [{flag.figure: f"{flag.title}: {flag.evidence}" for flag in own} for own in flags],
        "curves": {
            "fragment": [[rows[r.key], *r.fragment_curve] for r in runs if r.fragment_curve],
            "quality": [[rows[r.key], *r.quality_curve] for r in runs if r.quality_curve],
        },
        "likeness": likeness,
        "splicing": findings.splicing and vars(findings.splicing),
    }


def _metadata(runs: Sequence[Run]) -> list[tuple[str, list[str | None]]]:
    """Return the metadata columns that the most runs have values in."""
    filled = Counter(name for run in runs for name, value in run.metadata.items() if value)
    return [
        (name, [_shortened(run.metadata.get(name)) for run in runs])
        for name, _ in filled.most_common(MAX_METADATA_COLUMNS)
    ]


def _selection(runs: Sequence[Run]) -> list[tuple[str, list[str]]]:
    """Return a column that shows which runs were aggregated, if any were left out.

    Those stay in the report, because it often shows why they were.
    """
    column = ["no" if run.is_left_out else "yes" for run in runs]
    return [("aggregated", column)] if "no" in column else []


def _shortened(text: str | None) -> str | None:
    return f"{text[:MAX_CELL_LENGTH]}…" if text and len(text) > MAX_CELL_LENGTH else text or None


def _asset(name: str) -> str:
    return (_HERE / "static" / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """Return the source of plotly.js, without importing the plotly package."""
    path = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(path)).read_text(encoding="utf-8")


def _script_source(script: str) -> str:
    """Return the hash by which the page's Content-Security-Policy allows this script."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
