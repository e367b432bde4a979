"""Having Snakemake work through a plan, and showing how far it has come."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from monorail.errors import InputError, MonorailError
from monorail.workflow.link import Event
from monorail.workflow.plan import Plan
from monorail.workflow.process import start_snakemake
from monorail.workflow.progress import show_progress
from monorail.workflow.resources import Budget


@dataclass(frozen=True)
class Launcher:
    sheets: Sequence[Path]
    cores: int
    arguments: Sequence[str]

    def run(self, plan: Plan, target: str) -> bool:
        """Have Snakemake make the target. False if it was a dry run."""
        log = plan.out.root / "logs" / "snakemake.log"
        budget = Budget.on_this_machine(plan.reference, plan.pending, plan.options, self.cores)
        heard = set()
        with start_snakemake(plan, self.sheets, budget, self.arguments, log, target) as snakemake:
            # Free now, while Snakemake starts on one core.
            import_module("monorail.workflow.conclusion")
            import_module("monorail.studies.report.page")
            with show_progress(len(plan.pending)) as progress:
                for event, label in snakemake.events():
                    heard.add(event)
                    if event == Event.BEGAN:
                        plan.begin()
                    progress.update(event, label)
            if Event.ENDED in heard:
                return True
            status = snakemake.process.wait()
            snakemake.stop()
        if Event.BEGAN in heard:
            raise MonorailError(
                f"Snakemake stopped early; see {log}. Repeat the command to resume."
            )
        sys.stderr.write(log.read_text(errors="replace"))
        if status:
            kind = InputError if self.arguments else MonorailError
            raise kind("Snakemake could not start, for the reason above.")
        return False
