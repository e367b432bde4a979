"""Building a reference folder, or bringing one up to date with as little work as will do."""

import logging
import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from monorail import __version__
from monorail.errors import InputError
from monorail.formats.fasta import copy_genome
from monorail.formats.intervals import Contigs
from monorail.reference import hisat2_index, star_index
from monorail.reference.build_catalog import (
    AnnotationFiles,
    build_catalog,
    files_by_code,
    fingerprint_of,
)
from monorail.reference.folder import (
    CATALOG,
    GENOME,
    GENOME_INDEX,
    MANIFEST,
    IndexRecord,
    Reference,
    ReferenceManifest,
)
from monorail.reference.star_index import LOADED_FILES, IndexPlan, plan_index
from monorail.store.aligners import ALIGNERS, Aligner
from monorail.store.manifests import Record, VersionedRecord
from monorail.store.names import require_safe_name
from monorail.system.atomic import replacing_folder
from monorail.system.capacity import require_disk
from monorail.system.tools import ALIGNER_TOOLS, require

log = logging.getLogger(__name__)

INPUTS = "inputs.json"


class FileStamp(Record):
    """Enough to see that a file is unchanged without reading it."""

    address: str
    size: int
    modified_ns: int

    @classmethod
    def of(cls, path: Path) -> Self:
        try:
            status = path.stat()
        except OSError as error:
            problem = f"cannot be read ({error.strerror})"
            raise InputError.at(path, problem, "Check the path") from None
        return cls(
            address=path.resolve().as_uri(), size=status.st_size, modified_ns=status.st_mtime_ns
        )


class Inputs(VersionedRecord):
    """Kept apart from the manifest, which changes only when the content does."""

    organism: str
    fastas: list[FileStamp]
    annotations: list[tuple[str, list[FileStamp]]]


class _SameContent(Exception):
    """Leaves a draft that has turned out equal to the reference it would replace."""


def build_reference(
    out: Path,
    *,
    genome: Path,
    annotations: AnnotationFiles,
    organism: str,
    extra_fastas: Sequence[Path] = (),
    aligner: Aligner | None = None,
    threads: int = 1,
) -> Reference:
    """Without an aligner, a new reference gets STAR's index, and an old one those that it had."""
    out = Path(out).resolve()
    fastas, files = [Path(file) for file in (genome, *extra_fastas)], files_by_code(annotations)
    inputs = Inputs(
        organism=require_safe_name(organism, "an organism"),
        fastas=[FileStamp.of(file) for file in fastas],
        annotations=[(code, [FileStamp.of(file) for file in files[code]]) for code in files],
    )
    old = _existing_reference(out)
    had = list(old.manifest.indexes) if old else []
    wanted: list[Aligner] = [aligner] if aligner else had or ["star"]
    if old and _recorded_inputs(out) == inputs and _intact_indexes(old).keys() >= set(wanted):
        reference = Reference(out, old.manifest, aligner)
        if not reference.damaged_files():
            log.info(f"{out} is up to date.")
            return reference
    for name in wanted:
        if name not in had and (out / name).exists():
            raise InputError.at(out / name, "is where the index would go", "Move it away")
    _require_replaceable(out)
    try:
        with replacing_folder(out) as draft:
            _fill(draft, out, inputs, fastas, files, wanted, threads)
    except _SameContent:
        log.info(f"{out} is up to date.")
        inputs.write(out / INPUTS)
    return Reference.open(out, aligner)


def _existing_reference(out: Path) -> Reference | None:
    if (out / MANIFEST).is_file():
        return Reference(out, ReferenceManifest.read(out / MANIFEST))
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError.at(
            out, "exists, and is not a reference", "Give a new or an empty folder as --out"
        )
    return None


def _require_replaceable(out: Path) -> None:
    """A finished draft is renamed into place. Find out now if that would go wrong."""
    if out.is_mount() or out == Path.cwd():
        what = "a mount point" if out.is_mount() else "the working folder"
        raise InputError.at(out, f"is {what}, and cannot be replaced", "Give another --out")
    for folder in (out, out.parent):
        if folder.exists() and not os.access(folder, os.W_OK):
            raise InputError.at(folder, "is read-only", "Make it writable, or give another --out")


def _recorded_inputs(out: Path) -> Inputs | None:
    with suppress(InputError):
        return Inputs.read(out / INPUTS)
    return None


def _fill(
    draft: Path,
    out: Path,
    inputs: Inputs,
    fastas: list[Path],
    annotations: AnnotationFiles,
    wanted: Sequence[Aligner],
    threads: int,
) -> None:
    # Looked at again, because another build may have held the lock until now.
    old = _existing_reference(out)
    damaged = old.damaged_files() if old else []
    recorded = None if damaged else _recorded_inputs(out)
    if old and recorded and recorded.fastas == inputs.fastas:
        _link([out / GENOME, out / GENOME_INDEX], draft)
        contigs, genome_fingerprint = old.catalog.contigs, old.genome_fingerprint
    else:
        contigs, genome_fingerprint = _read_genome(fastas, draft)

    plan = plan_index(contigs)
    is_same_genome = old is not None and old.genome_fingerprint == genome_fingerprint
    indexes = _intact_indexes(old) if old and is_same_genome else {}
    if old and old.manifest.star_parameters != plan.parameters:
        indexes.pop("star", None)
    missing = [aligner for aligner in wanted if aligner not in indexes]
    for aligner in missing:
        _require_means(aligner, draft / GENOME, plan, out.parent)

    # Before the index, so that a bad annotation is reported in seconds.
    catalog = build_catalog(draft / CATALOG, contigs, inputs.organism, annotations)
    fingerprint = fingerprint_of(genome_fingerprint, plan.parameters, catalog.manifest.fingerprint)
    if old and old.manifest.fingerprint == fingerprint and not (damaged or missing):
        raise _SameContent
    for aligner in indexes:
        log.info(f"Keeping the {aligner.upper()} index, as the genome is the same")
        _link([out / aligner], draft)
    for aligner in missing:
        indexes[aligner] = _build_index(aligner, draft, plan, threads)
    for aligner in old.manifest.indexes.keys() - indexes if old else ():
        log.warning(
            f"The {aligner.upper()} index is damaged or of another genome, and is left out. "
            f"Repeat this with --aligner {aligner} to have it again."
        )

    star = indexes.get("star")
    ReferenceManifest(
        fingerprint=fingerprint,
        genome_fingerprint=genome_fingerprint,
        monorail_version=__version__,
        star_version=star.version if star else None,
        star_parameters=plan.parameters,
        index_bytes=star.index_bytes if star else 0,
        file_sizes=_file_sizes(draft),
        hisat2=indexes.get("hisat2"),
    ).write(draft / MANIFEST)
    inputs.write(draft / INPUTS)
    if old:
        # What users have put in the folder stays there.
        ours = {entry.name for entry in draft.iterdir()} | set(old.manifest.indexes)
        _link([entry for entry in out.iterdir() if entry.name not in ours], draft)


def _intact_indexes(old: Reference) -> dict[Aligner, IndexRecord]:
    def is_intact(aligner: Aligner) -> bool:
        damaged = Reference(old.path, old.manifest, aligner).damaged_files()
        return not any(name.startswith(f"{aligner}/") for name in damaged)

    return {name: record for name, record in old.manifest.indexes.items() if is_intact(name)}


def _require_means(aligner: Aligner, fasta: Path, plan: IndexPlan, folder: Path) -> None:
    require(ALIGNER_TOOLS[aligner])
    if aligner == "star":
        star_index.require_room_for_index(fasta, plan, folder)
    else:
        hisat2_index.require_room_for_index(fasta, plan.bases, folder)


def _build_index(aligner: Aligner, draft: Path, plan: IndexPlan, threads: int) -> IndexRecord:
    log.info(f"Indexing {plan.bases:,} bases with {aligner.upper()}")
    index = draft / aligner
    if aligner == "star":
        star_index.build_index(draft / GENOME, index, plan, threads)
        loaded = [index / name for name in LOADED_FILES]
    else:
        hisat2_index.build_index(draft / GENOME, index, threads)
        loaded = list(index.iterdir())
    return IndexRecord(
        version=require(ALIGNER_TOOLS[aligner]).version,
        index_bytes=sum(file.stat().st_size for file in loaded),
    )


def _read_genome(fastas: list[Path], draft: Path) -> tuple[Contigs, str]:
    require_disk(sum(file.stat().st_size for file in fastas), draft.parent, "Copying the genome")
    log.info("Reading the genome")
    return copy_genome(fastas, draft / GENOME)


def _file_sizes(folder: Path) -> dict[str, int]:
    files = [folder / GENOME, folder / GENOME_INDEX, *(folder / CATALOG).rglob("*")]
    files += [f for name in ALIGNERS for f in (folder / name).glob("*") if f.name != "Log.out"]
    return {str(f.relative_to(folder)): f.stat().st_size for f in sorted(files) if f.is_file()}


def _link(sources: Iterable[Path], folder: Path) -> None:
    """Give files and trees a second name in `folder`, or copy them where links cannot be made."""
    for source in sources:
        target = folder / source.name
        if source.is_symlink():
            target.symlink_to(source.readlink())
        elif source.is_dir():
            target.mkdir()
            _link(source.iterdir(), target)
        else:
            try:
                os.link(source, target)
            except OSError:
                shutil.copy2(source, target)
