"""Describe from their manifests how the runs were made: versions, settings and a methods text."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from monorail.aligners.registry import title_of
from monorail.studies.report.runs import Run


def tally(settings: Iterable[Mapping[str, object]], runs: int) -> dict[str, str]:
    """List each setting's values, with their numbers of runs wherever the runs disagree."""
    seen: dict[str, Counter[str]] = defaultdict(Counter)
    for of_run in settings:
        for name, value in of_run.items():
            seen[name][{"True": "yes", "False": "no"}.get(str(value), str(value))] += 1
    return {
        name: ", ".join(
            value if count == runs else f"{value} ({counted(count, 'run')})"
            for value, count in seen[name].most_common()
        )
        for name in sorted(seen, key=str.lower)
    }


def reference_of(run: Run) -> dict[str, str]:
    return {
        "organism": run.catalog.organism,
        "fingerprint": run.manifest.reference_fingerprint[:12],
        **{
            f"annotation {entry.code}": counted(entry.genes, "gene")
            for entry in run.catalog.manifest.annotations
        },
    }


def paragraph(runs: Sequence[Run]) -> str:
    """Write a methods paragraph for a paper. It states only what the manifests record."""

    def users(tool: str) -> list[Run]:
        return [run for run in runs if tool in run.manifest.tools]

    def named(tool: str) -> str:
        return f"{tool} {_listed(run.manifest.tools[tool] for run in users(tool))}".strip()

    def of_some(some: Sequence[Run]) -> str:
        return "" if len(some) == len(runs) else f" of {counted(len(some), 'run')}"

    organisms = _listed(run.catalog.organism for run in runs)
    codes = _listed(code for run in runs for code in run.catalog.codes)
    sentences = [f"We processed {counted(len(runs), 'RNA-seq run')} with {named('monorail')}."]
    own = [run for run in runs if not run.manifest.imported]
    for aligner in sorted({run.manifest.aligner or "" for run in own} - {""}):
        aligned = [run for run in own if run.manifest.aligner == aligner]
        versions = _listed(
            version
            for run in aligned
            for tool, version in run.manifest.tools.items()
            if tool.lower() == aligner
        )
        passes = "in one pass"
        if junctions := aligned[0].manifest.parameters.get("cohort_junctions"):
            passes = f"in a second pass, given {junctions:,} junctions from a cohort's first,"
        sentences.append(
            f"Reads{of_some(aligned)} were aligned to the {organisms} genome with "
            f"{title_of(aligner)} {versions}, {passes} and without an annotation."
        )
    if given := sum(run.manifest.aligner is None for run in own):
        sentences.append(f"{counted(given, 'run was', 'runs were')} given as alignments.")
    if imported := len(runs) - len(own):
        sentences.append(
            f"{counted(imported, 'run was', 'runs were')} imported from the original Monorail."
        )
    sentences.append(
        "Each run was reduced to per-base coverage and splice junctions, and coverage was summed "
        f"over the exons and genes of {codes}, as in recount3."
    )
    if own:
        sentences.append(f"Fragments{of_some(own)} were also counted per gene and exon.")
    if quantified := users("salmon"):
        sentences.append(
            f"Transcript abundances{of_some(quantified)} were estimated with {named('salmon')}."
        )
    return " ".join(sentences)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def _listed(words: Iterable[str]) -> str:
    *others, last = sorted(set(words)) or [""]
    return f"{', '.join(others)} and {last}" if others else last
