"""Remember failed runs and the user's choices from one report to the next."""

import re
from collections.abc import Sequence
from pathlib import Path

from monorail.store.manifests import Record, VersionedRecord
from monorail.store.output_tree import OutputTree
from monorail.studies.stage import Failure


class NotedFailure(Record):
    study: str
    run: str
    reason: str
    log: str | None  # relative to OUT


class Memory(VersionedRecord):
    failures: tuple[NotedFailure, ...] = ()
    assembly: str | None = None
    email: str | None = None

    def with_failures(self, out: OutputTree, failed: Sequence[Failure]) -> "Memory":
        """Return a copy with these failures, and without those whose runs have finished."""
        noted = {
            (old.study, old.run): old
            for old in self.failures
            if not out.run(old.study, old.run).is_finished
        }
        noted |= {(new.study, new.run): _noted(out, new) for new in failed}
        return self.model_copy(update={"failures": tuple(noted[key] for key in sorted(noted))})


def from_root(root: Path, message: str) -> str:
    """Shorten the paths in a message, so that it reads the same wherever OUT is."""
    return re.sub(rf"(?<![^\s'\"(]){re.escape(str(root))}/", "", message)


def _noted(out: OutputTree, failure: Failure) -> NotedFailure:
    root = out.root.resolve()
    log = failure.log.resolve() if failure.log and failure.log.is_file() else None
    # A file name in another encoding reaches a message as surrogates, which no page can hold.
    reason = failure.reason.encode(errors="replace").decode()
    return NotedFailure(
        study=failure.study,
        run=failure.run,
        reason=from_root(root, from_root(out.root, reason)),
        log=log.relative_to(root).as_posix() if log and log.is_relative_to(root) else None,
    )
