"""Place the genes of annotation files on a genome, and report those that do not fit."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError, some_of
from monorail.formats.annotation_file import read_gene_models
from monorail.formats.features import GeneModels, Transcript
from monorail.formats.intervals import Contigs, Intervals
from monorail.reference.contig_names import require_shared_contigs
from monorail.reference.interval_sets import merge_within

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlacedExons:
    """A table with a row for each exon of each transcript. `owners` index into `transcripts`."""

    transcripts: list[Transcript]
    owners: NDArray[np.int64]
    exons: Intervals
    strands: NDArray[np.uint8]


def place_exons(paths: Sequence[Path], contigs: Contigs) -> PlacedExons:
    transcripts: list[Transcript] = []
    tables = []
    for path in paths:
        models = read_gene_models(path)
        table = _fit(path, models, contigs)
        table[0] += len(transcripts)
        transcripts += models.transcripts
        tables.append(table)
    owners, contig, start, end, strands = np.concatenate(tables, axis=1)
    exons = Intervals(contig.astype(np.int32), start, end)
    return PlacedExons(transcripts, owners, exons, strands.astype(np.uint8))


def _fit(path: Path, models: GeneModels, contigs: Contigs) -> NDArray[np.int64]:
    """Return the owner, contig, start, end and strand of the exons that lie on the genome."""
    names = [transcript.gene.contig for transcript in models.transcripts]
    numbers = _match_contigs(path, dict.fromkeys(names), contigs)
    owners, start, end, strands = _exon_rows(path, models).T
    contig = np.array([numbers.get(name, -1) for name in names])[owners]
    limit = np.array(contigs.lengths)[contig]
    kept = (contig >= 0) & (start < limit)
    if len(beyond := np.flatnonzero((contig >= 0) & (end > limit))):
        row = beyond[0]
        gene = models.transcripts[owners[row]].gene
        example = f"{gene.id} reaches {end[row]:,} on {gene.contig}, which has {limit[row]:,} bases"
        remedy = "Check that the annotation and the genome are of the same assembly"
        if not kept.any():
            raise InputError.at(path, f"every exon is past its contig's end ({example})", remedy)
        log.warning(
            f"{path}: exons past a contig's end are cut short or left out: {len(beyond):,} in all "
            f"({example}). {remedy}."
        )
    return np.stack([owners, contig, start, np.minimum(end, limit), strands])[:, kept]


def _exon_rows(path: Path, models: GeneModels) -> NDArray[np.int64]:
    """Return the file's exons. For a gene without any, its merged coding parts are used."""
    exons, coding = (
        np.frombuffer(spans.values, np.int64).reshape(-1, 4)
        for spans in (models.exons, models.coding)
    )
    has_exons = np.array([transcript.gene.has_exons for transcript in models.transcripts])
    coding = coding[~has_exons[coding[:, 0]]]
    rows, ends = merge_within(coding[:, 0], *coding[:, 1:3].clip(max=2**32 - 1).T)
    coding = coding[rows]
    coding[:, 2] = ends
    if coding_genes := {models.transcripts[owner].gene for owner in coding[:, 0].tolist()}:
        log.info(f"{path}: genes without exon lines take their CDS: {len(coding_genes):,} in all.")
    if empty := [g.id for g in models.genes if not g.has_exons and g not in coding_genes]:
        log.warning(f"{path}: genes with neither exon nor CDS are left out: {some_of(empty)}.")
    return np.concatenate([exons, coding])


def _match_contigs(path: Path, names: Collection[str], contigs: Contigs) -> dict[str, int]:
    remedy = (
        "Take the annotation and the genome from the same provider, or add the sequences "
        "with --extra-fasta"
    )
    numbers = require_shared_contigs(path, names, contigs, owner="the genome", remedy=remedy)
    renamed = [
        f"{name} as {contigs.names[n]}" for name, n in numbers.items() if name != contigs.names[n]
    ]
    if renamed:
        log.info(f"{path}: contigs are read under the genome's names: {some_of(renamed)}.")
    if absent := [name for name in names if name not in numbers]:
        log.warning(
            f"{path}: genes on contigs that the genome lacks are left out: {some_of(absent)}."
        )
    return numbers
