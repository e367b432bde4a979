"""`monorail job`: the workflow's jobs for study stages and derived sources."""

from pathlib import Path
from typing import Annotated

import typer

from monorail.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True)

Cores = Annotated[int, typer.Option(min=1)]


@app.command()
def stage(name: str, out: Path, study: Annotated[str, typer.Option()], cores: Cores = 1) -> None:
    """Write one stage's files for one study."""
    from monorail.store.output_tree import OutputTree
    from monorail.store.study_notes import require_selected
    from monorail.studies.stages import STAGES
    from monorail.system.allocator import reuse_freed_memory

    if name not in STAGES:
        raise InputError(f"There is no stage {name!r}. Use {', '.join(STAGES)}.")
    require_selected(tree := OutputTree(out), study)
    reuse_freed_memory()
    STAGES[name].write(tree, study, cores)


@app.command()
def freeze(
    name: str,
    out: Path,
    reference: Annotated[Path, typer.Option()],
    junctions: Path | None = None,
    renew: bool = False,
    staying: list[Path] | None = None,
    cores: Cores = 1,
) -> None:
    """Freeze what a derived source takes from the runs of an output folder."""
    from monorail.reference.folder import Reference
    from monorail.store.output_tree import OutputTree
    from monorail.store.run_folder import RunFolder
    from monorail.studies.derived_source import Freeze
    from monorail.studies.derived_sources import derived_source
    from monorail.system import kept_files

    source, parent = derived_source(name), OutputTree(out)
    frozen = [source.out(parent).root / file for file in source.frozen_files.values()]
    kept_files.restore(frozen)
    folders = [RunFolder(path) for path in staying or ()]
    source.freeze(Freeze(parent, Reference.open(reference), junctions, renew, folders), cores)
