"""The list of derived sources."""

from pkgutil import resolve_name

from monorail.errors import InputError
from monorail.reference.folder import Reference
from monorail.sources.recipe import Alignment, Recipe
from monorail.store.output_tree import OutputTree
from monorail.studies.derived_source import DerivedSource
from monorail.studies.stages import STAGES
from monorail.summarize.options import RunOptions

_LISTED = [
    "monorail.studies.second_pass.source:SecondPass",
]
DERIVED_SOURCES: dict[str, DerivedSource] = {
    kind.name: kind() for kind in map(resolve_name, _LISTED)
}
# The help for each option that asks for a stage or a derived source. One option may ask for both.
STUDY_OPTIONS = {
    **{stage.option: stage.help for stage in STAGES.values() if stage.option},
    **{source.option: source.help for source in DERIVED_SOURCES.values()},
}


def derived_source(name: str) -> DerivedSource:
    if name not in DERIVED_SOURCES:
        raise InputError(f"There is no derived source {name!r}. Use {', '.join(DERIVED_SOURCES)}.")
    return DERIVED_SOURCES[name]


def recipe_for(
    out: OutputTree, reference: Reference, options: RunOptions, derived: str | None = None
) -> Recipe:
    """Return the recipe for an output folder's own runs, or for those of a source inside it."""
    if derived:
        return derived_source(derived).recipe(out, reference, options)
    return Alignment(out, reference, options)
