"""Find the runs that stand out from their study, and say why.

A metric is flagged if it is both unusual, measured from the study's median in units of the study's
spread, and different enough to matter. The first test alone would flag trivial differences in a
uniform study, and the second alone would flag half of a varied one. Medians keep several bad runs
from hiding each other.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from monorail.studies.report.figures import FIGURES

Figures = Mapping[str, float | None]

MIN_RUNS = 3
MAX_DEVIATIONS = 3.5
_MAD_TO_DEVIATION = 1.4826  # for a normal distribution


@dataclass(frozen=True)
class Rule:
    low: str | None  # the flag's title for a low value, or None if that is no concern
    high: str | None
    gap: float  # the smallest gap that matters: a factor if `is_ratio`, or else a difference
    is_ratio: bool = False
    floor: float = -math.inf  # Outside these limits, a run is flagged whatever its study is like.
    ceiling: float = math.inf

    def scale(self, value: float) -> float:
        return math.log(max(value, 0.5)) if self.is_ratio else value


RULES = {
    "reads": Rule("Few reads", None, 3, is_ratio=True),
    "mapped": Rule("Low mapping rate", None, 10, floor=50),
    "unique": Rule("Few uniquely mapped reads", None, 15),
    "exonic": Rule("Low exonic share", None, 15),
    "intronic": Rule(None, "High intronic share", 10),
    "mito": Rule(None, "High mitochondrial share", 10, ceiling=50),
    "junctions": Rule("Few junctions", None, 2, is_ratio=True),
    "fragment": Rule("Short fragments", "Long fragments", 1.5, is_ratio=True),
    "quality": Rule("Low base quality", None, 5, floor=20),
    "gc": Rule("Low GC content", "High GC content", 8),
    "forward": Rule("Few forward reads", "Many forward reads", 25),
}


@dataclass(frozen=True)
class Flag:
    figure: str
    title: str
    evidence: str


def find_outliers(studies: Sequence[str], figures: Sequence[Figures]) -> list[list[Flag]]:
    """Return the flags of each run, given its study and its metrics."""
    members = defaultdict(list)
    for row, study in enumerate(studies):
        members[study].append(row)
    flags: list[list[Flag]] = [[] for _ in studies]
    for rows in members.values():
        for key in RULES:
            values = {row: value for row in rows if (value := figures[row][key]) is not None}
            for row, flag in _judge(key, values) if values else ():
                flags[row].append(flag)
    # A low mapping rate implies few unique reads, so the second flag is dropped.
    return [
        [f for f in own if f.figure != "unique" or all(g.figure != "mapped" for g in own)]
        for own in flags
    ]


def _judge(key: str, values: Mapping[int, float]) -> Iterator[tuple[int, Flag]]:
    rule, text = RULES[key], FIGURES[key].text
    usual = median(values.values())
    offsets = {row: rule.scale(value) - rule.scale(usual) for row, value in values.items()}
    spread = _MAD_TO_DEVIATION * median(map(abs, offsets.values()))
    reach = max(MAX_DEVIATIONS * spread, rule.scale(rule.gap))
    for row, value in values.items():
        title = rule.low if offsets[row] < 0 else rule.high
        if title and len(values) >= MIN_RUNS and abs(offsets[row]) > reach:
            yield row, Flag(key, title, f"{text(value)}, against a study median of {text(usual)}")
        elif rule.low and value < rule.floor:
            yield row, Flag(key, rule.low, f"{text(value)}, and under {text(rule.floor)} is poor")
        elif rule.high and value > rule.ceiling:
            yield row, Flag(key, rule.high, f"{text(value)}, and over {text(rule.ceiling)} is poor")
