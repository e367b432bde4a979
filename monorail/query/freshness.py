"""Warn the user when a compilation is older than the studies that it was made from."""

import logging
from contextlib import suppress
from pathlib import Path

from monorail.errors import MonorailError

logger = logging.getLogger(__name__)


def warn_if_outdated(path: Path) -> None:
    out = path.parents[1]
    receipts = out / "state" / "aggregated"  # Importing OutputTree would slow every query.
    # A compilation can answer without the studies' records, so damage to those must not stop it.
    with suppress(MonorailError, OSError):
        # Comparing two dates settles the usual case, however many studies there are.
        if receipts.stat().st_mtime_ns >= path.stat().st_mtime_ns and _differs(path, out):
            logger.warning(
                "The studies of %s have changed since %s was indexed. Run `monorail index` again.",
                *(out, path.stem),
            )


def _differs(path: Path, out: Path) -> bool:
    from monorail.query.build.recipe import read_recipe
    from monorail.store.output_tree import OutputTree
    from monorail.studies.finding import aggregated_digest

    recipe = read_recipe(path)
    is_of_the_tree = bool(recipe.inputs) and not recipe.is_loaded
    return is_of_the_tree and not recipe.inputs.startswith(aggregated_digest(OutputTree(out)))
