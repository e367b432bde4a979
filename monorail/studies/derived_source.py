"""The interface of a derived source: an output folder that is made from another one.

A derived source first freezes something for the whole cohort, such as its junctions. It then
derives each run with that, by a recipe of its own. Its folder lies inside its parent's and is laid
out in the same way, so every stage and command works on it. The workflow gives it a copy of every
rule, and its data source is linked into the parent's recount3 tree.

A new derived source is a module and a line in derived_sources.py.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from monorail.reference.folder import Reference
from monorail.sources.recipe import Recipe
from monorail.sources.tasks import Task
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder
from monorail.summarize.options import RunOptions


@dataclass(frozen=True)
class Freeze:
    """What a derived source is to be frozen from."""

    parent: OutputTree
    reference: Reference  # the parent's
    given: Path | None = None  # a list of junctions, in place of the parent's own
    renew: bool = False  # whether to start again from the parent's runs as they are now
    staying: Sequence[RunFolder] = ()  # derived runs that cannot be made again now


class DerivedSource(ABC):
    name: str
    """Its rules are named NAME_summarize_run and so on, and OPTION_reference freezes it."""
    title: str
    """What a sentence calls it, such as "the second pass"."""
    option: str
    """The flag and configuration key that ask for it. Its data source is SOURCE_OPTION."""
    help: str
    folder_name: str
    frozen_files: Mapping[str, str]
    """What `freeze` writes, as paths in the derived folder. Every derived run depends on them."""

    @abstractmethod
    def freeze(self, request: Freeze, threads: int) -> None:
        """Write the frozen files and the folder's `frozen_record`, unless they are to stay."""

    @abstractmethod
    def is_frozen(self, request: Freeze) -> bool:
        """Say whether `freeze` would have nothing to do, without writing anything."""

    @abstractmethod
    def recipe(self, parent: OutputTree, reference: Reference, options: RunOptions) -> Recipe:
        """Return how a run is derived. Before the freeze, it is asked only for estimates."""

    def check(self, request: Freeze) -> None:
        """Refuse now what would otherwise be refused after all of the parent's runs."""
        return

    def accepts(self, task: Task) -> bool:
        return True

    def advice(self, request: Freeze) -> str | None:
        """Return what the user should know about the frozen files, if anything."""
        return None

    def freeze_memory_mb(self, reference: Reference) -> int:
        return 2_500

    def freeze_minutes(self, reference: Reference) -> int:
        return 15

    def out(self, parent: OutputTree) -> OutputTree:
        return OutputTree(parent.root / self.folder_name)

    def source_name(self, parent_source: str) -> str:
        return f"{parent_source}_{self.option}"
