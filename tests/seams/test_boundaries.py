"""Only an aligner's own module knows its name or the labels of its log."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from monorail.aligners.registry import ALIGNERS

PACKAGE = Path(__file__).parents[2] / "monorail"
LABELS = re.compile(
    r"number.of.(input.reads|reads.(un)?mapped|splices|chimeric)|uniquely.mapped.reads.(number|%)"
    r"|average (input read|mapped) length|%.of.reads|mapping.speed|started job on",
    re.IGNORECASE,
)


def is_a_name(node):
    return isinstance(node, ast.Constant) and str(node.value).lower() in ALIGNERS


def is_a_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def leaks(source):
    """Return the lines that use an aligner's name as a value, or that read STAR's log."""
    found, nodes = set(), list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if is_a_docstring(node)}
    for node in set(nodes) - docstrings:
        is_label = isinstance(node, ast.Constant) and LABELS.search(str(node.value))
        is_log = isinstance(node, ast.Attribute) and node.attr in ("star", "star_unpaired")
        is_test = isinstance(node, ast.Compare) and re.search(
            r"\b(DEFAULT_ALIGNER|Star|Hisat2)\b(?!\])", ast.unparse(node)
        )
        if is_a_name(node) or is_label or is_log or is_test:
            found.add(source.splitlines()[node.lineno - 1].strip())
    return found


@pytest.mark.parametrize(
    "line",
    [
        'aligner == "star"',
        'name in ("STAR", "other")',
        'sizes.get("hisat2")',
        "reference.aligner != DEFAULT_ALIGNER",
        "aligner == Star.name",
        'log["Number of input reads"]',
        "qc.star",
    ],
)
def test_the_search_finds_a_leak(line):
    assert leaks(line) == {line}


def test_no_other_code_knows_an_aligner():
    own = ("aligners/star/", "aligners/hisat2.py")
    found = {
        name: lines
        for path in PACKAGE.rglob("*.py")
        if not (name := path.relative_to(PACKAGE).as_posix()).startswith(own)
        and (lines := leaks(path.read_text()))
    }
    # What remains is how stored formats leave out the default aligner's name.
    assert found.keys() == {"store/aligners.py", "summarize/options.py"}, found
    assert [len(found[name]) for name in sorted(found)] == [2, 1], found


def test_the_lists_import_no_heavy_library():
    program = "import sys, monorail.cli.run_options; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "monorail.summarize.products.qc" in imported.stdout.split()
    assert not {"scipy", "pandas", "pysam", "snakemake"} & set(imported.stdout.split())
