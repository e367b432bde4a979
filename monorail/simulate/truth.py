"""Tally what a simulation really drew, and write it as tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monorail.simulate.expression import Expression
from monorail.simulate.fragments import Fragments, Kind
from monorail.simulate.reads import Reads
from monorail.simulate.transcriptome import Transcriptome, reverse_complement
from monorail.system.atomic import replacing_file


class RunTally:
    """One run's fragments: by kind, by gene, and by the exon whose following intron they cross."""

    def __init__(self, transcriptome: Transcriptome) -> None:
        self.by_kind = np.zeros(len(Kind), np.int64)
        self.by_gene = np.zeros(len(transcriptome.genes), np.int32)
        self.by_exon = np.zeros(len(transcriptome.transcripts.exons), np.int32)

    def add(self, fragments: Fragments, mates: Sequence[Reads]) -> None:
        is_spliced = fragments.kind == Kind.SPLICED
        np.add.at(self.by_kind, fragments.kind, 1)
        np.add.at(self.by_gene, fragments.gene[is_spliced], 1)
        # Mates that cross the same intron count once.
        keys = [mate.spliced_read * len(self.by_exon) + mate.spliced_exon for mate in mates]
        fragment, exon = np.divmod(np.unique(np.concatenate(keys)), len(self.by_exon))
        np.add.at(self.by_exon, exon[is_spliced[fragment]], 1)


@dataclass(frozen=True)
class TruthFiles:
    gene_counts: Path
    changed_genes: Path
    junctions: Path
    fragment_kinds: Path

    @classmethod
    def inside(cls, folder: Path) -> "TruthFiles":
        names = ("gene_counts", "changed_genes", "junctions", "fragment_kinds")
        return cls(**{name: folder / f"{name}.tsv" for name in names})

    def write(self, expression: Expression, tallies: Mapping[str, RunTally]) -> None:
        gene_ids = expression.transcriptome.gene_ids
        by_gene = np.column_stack([tally.by_gene for tally in tallies.values()])
        write_table(
            self.gene_counts,
            ["gene_id", *tallies],
            ([gene, *counts.tolist()] for gene, counts in zip(gene_ids, by_gene, strict=True)),
        )
        changes = zip(gene_ids, expression.log2_fold_changes.tolist(), strict=True)
        write_table(
            self.changed_genes, ["gene_id", "log2_fold_change"], (row for row in changes if row[1])
        )
        write_table(
            self.junctions,
            ["chromosome", "start", "end", "strand", "annotated", "motif", *tallies],
            _junction_rows(expression.transcriptome, list(tallies.values())),
        )
        write_table(
            self.fragment_kinds,
            ["run", *(kind.name.lower() for kind in Kind)],
            ([run, *tally.by_kind.tolist()] for run, tally in tallies.items()),
        )


def _junction_rows(
    transcriptome: Transcriptome, tallies: Sequence[RunTally]
) -> Iterable[list[object]]:
    transcripts = transcriptome.transcripts
    exons = transcripts.exons
    is_minus = np.repeat(transcriptome.is_minus[transcripts.gene], np.diff(transcripts.offsets))
    crossed = np.flatnonzero(sum(tally.by_exon for tally in tallies))
    crossed = crossed[exons.end[crossed] < exons.start[crossed + 1]]  # Annotated exons may abut.
    before, after = exons.take(crossed), exons.take(crossed + 1)
    introns = np.column_stack([before.contig, before.end, after.start, is_minus[crossed]])
    distinct, row = np.unique(introns, axis=0, return_inverse=True)
    counts = np.zeros((len(distinct), len(tallies)), np.int64)
    np.add.at(counts, row.ravel(), np.column_stack([tally.by_exon[crossed] for tally in tallies]))
    contigs, starts, ends, minus = distinct.T
    sites = np.column_stack([starts, starts + 1, ends - 2, ends - 1])
    motifs = transcriptome.bases(np.repeat(contigs, 4).astype(np.int32), sites.ravel()).reshape(
        -1, 4
    )
    motifs[minus == 1] = reverse_complement(motifs[minus == 1])
    for (contig, start, end, strand), bases, in_runs in zip(
        distinct.tolist(), motifs, counts, strict=True
    ):
        place = transcriptome.contigs.names[contig], start + 1, end, "+-"[strand]
        annotated = int((contig, start, end) in transcriptome.annotated_introns)
        motif = bases.tobytes().decode()
        yield [*place, annotated, f"{motif[:2]}-{motif[2:]}", *in_runs.tolist()]


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing_file(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write("\t".join(header) + "\n")
        file.writelines("\t".join(map(str, row)) + "\n" for row in rows)
