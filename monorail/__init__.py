"""Uniform RNA-seq summaries from raw reads.

The public Python API is exactly the names in `__all__`, as described in docs/python.md. Every
submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from monorail.errors import InputError, MonorailError

if TYPE_CHECKING:
    from monorail.coverage.api import Coverage, read_coverage
    from monorail.coverage.records_api import (
        read_alignment_ends,
        read_fragment_lengths,
        read_junctions,
        read_variants,
    )
    from monorail.query.client.api import Snaptron
    from monorail.studies.export.api import load
    from monorail.studies.requantify.api import add_annotation, read_sums, sum_bigwigs

__version__ = "0.1.0"
__all__ = [
    "Coverage",
    "InputError",
    "MonorailError",
    "Snaptron",
    "__version__",
    "add_annotation",
    "load",
    "read_alignment_ends",
    "read_coverage",
    "read_fragment_lengths",
    "read_junctions",
    "read_sums",
    "read_variants",
    "sum_bigwigs",
]

# These are imported on first use, so that the command line starts quickly.
_HOMES = {
    "Coverage": "coverage.api",
    "Snaptron": "query.client.api",
    "add_annotation": "studies.requantify.api",
    "load": "studies.export.api",
    "read_coverage": "coverage.api",
    "read_alignment_ends": "coverage.records_api",
    "read_fragment_lengths": "coverage.records_api",
    "read_junctions": "coverage.records_api",
    "read_variants": "coverage.records_api",
    "read_sums": "studies.requantify.api",
    "sum_bigwigs": "studies.requantify.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'monorail' has no attribute {name!r}")
    return getattr(import_module(f"monorail.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
