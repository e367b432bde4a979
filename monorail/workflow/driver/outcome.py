"""How `monorail run` went."""

from dataclasses import dataclass, field

from monorail.errors import MonorailError
from monorail.store.output_tree import OutputTree
from monorail.studies.stage import Failure
from monorail.workflow.failures import describe


@dataclass(frozen=True)
class FolderResult:
    out: OutputTree
    title: str = ""  # that of a derived source
    summarized: int = 0
    already_done: int = 0
    failed: tuple[Failure, ...] = ()

    def describe_failures(self) -> str:
        total = self.summarized + self.already_done + len(self.failed)
        where = f" in {self.title}" if self.title else ""
        heading = f"{len(self.failed):,} of {total:,} runs failed{where}."
        return "\n".join([heading, *(describe(self.out, failure) for failure in self.failed)])


@dataclass
class WorkflowResult:
    """After a dry run it has no folders. Otherwise the output folder itself comes first."""

    folders: list[FolderResult] = field(default_factory=list)
    failed_jobs: list[str] = field(default_factory=list)  # other than those of failed runs

    def raise_if_failed(self) -> None:
        accounts = [folder.describe_failures() for folder in self.folders if folder.failed]
        if accounts := accounts + self.failed_jobs:
            remedy = "Put that right and repeat the command. Finished runs are not redone."
            raise MonorailError("\n".join([*accounts, remedy]))
