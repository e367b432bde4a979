"""Fragments per gene and exon, by featureCounts' rules, for all annotations in one look-up.

A block is looked up among the disjoint exons, and each of those knows its genes and exons.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from monorail.formats._bam cimport SECONDARY, SUPPLEMENTARY
from monorail.formats._scan cimport Alignment, Tally, is_on_minus_strand

cdef enum:
    BIN_BITS = 12
    # A fragment is counted under each rule, because strandedness is inferred only after the pass.
    STRAND_RULES = 3  # any strand; the first read's; the opposite one
    PLUS = 1
    MINUS = 2


@cython.final
cdef class Features:
    """The genes, or the exons, of all annotations, and which the current fragment overlaps."""

    cdef const int64_t[::1] piece_offsets
    cdef const int32_t[::1] piece_features
    cdef const int32_t[::1] annotation
    cdef const uint8_t[::1] strand
    cdef uint8_t[::1] touching_mates  # one bit per mate
    cdef int32_t[::1] touched
    cdef Py_ssize_t touched_count
    cdef int64_t[:, :, ::1] count_view
    cdef int64_t[:, :, ::1] assigned_view
    cdef readonly object counts, assigned

    def __init__(self, piece_offsets, piece_features, annotation, strand, int annotations):
        self.piece_offsets = piece_offsets
        self.piece_features = piece_features
        self.annotation = annotation
        self.strand = strand
        self.touching_mates = np.zeros(len(strand), np.uint8)
        self.touched = np.zeros(len(strand), np.int32)
        self.count_view = self.counts = np.zeros((len(strand), STRAND_RULES, 2), np.int64)
        self.assigned_view = self.assigned = np.zeros((annotations, STRAND_RULES, 2), np.int64)

    cdef inline void touch(self, int64_t piece, uint8_t mate) noexcept nogil:
        cdef int64_t i
        cdef int32_t feature
        for i in range(self.piece_offsets[piece], self.piece_offsets[piece + 1]):
            feature = self.piece_features[i]
            if not self.touching_mates[feature]:
                self.touched[self.touched_count] = feature
                self.touched_count += 1
            self.touching_mates[feature] |= mate

    cdef inline bint fits(self, int32_t feature, int rule, bint is_minus) noexcept nogil:
        cdef uint8_t wrong_strand = PLUS if is_minus == (rule == 1) else MINUS
        return rule == 0 or self.strand[feature] != wrong_strand

    cdef inline void count(self, int32_t feature, int rule, bint is_unique) noexcept nogil:
        self.count_view[feature, rule, 0] += 1
        self.count_view[feature, rule, 1] += is_unique

    cdef inline void assign(self, int32_t annotation, int rule, bint is_unique) noexcept nogil:
        self.assigned_view[annotation, rule, 0] += 1
        self.assigned_view[annotation, rule, 1] += is_unique

    cdef inline void forget(self) noexcept nogil:
        while self.touched_count:
            self.touched_count -= 1
            self.touching_mates[self.touched[self.touched_count]] = 0


def bin_pieces(contig_lengths, pieces):
    bins = (np.array(contig_lengths, np.int64) >> BIN_BITS) + 1
    first_bin = np.cumulative_sum(bins, include_initial=True)
    last_bins = first_bin[pieces.contig] + (pieces.end - 1 >> BIN_BITS)
    return first_bin, last_bins.searchsorted(np.arange(bins.sum())).astype(np.int32)


@cython.final
cdef class ReadCounter(Tally):
    cdef Features genes, exons
    cdef const int32_t[::1] piece_contig
    cdef const int64_t[::1] piece_start
    cdef const int64_t[::1] piece_end
    cdef const int64_t[::1] first_bin  # per contig
    cdef const int32_t[::1] first_piece  # per bin: the first that ends after the bin's start
    cdef int min_unique_mapq
    # Per annotation, for the current fragment. Zero between fragments.
    cdef uint8_t[::1] best_votes
    cdef int32_t[::1] winner
    cdef int64_t[:, ::1] direction_view
    cdef readonly object directions

    def __init__(self, pieces, bins, Features genes, Features exons, min_unique_mapq):
        self.genes, self.exons = genes, exons
        self.piece_contig, self.piece_start, self.piece_end = pieces.contig, pieces.start, pieces.end
        self.min_unique_mapq = min_unique_mapq
        self.best_votes = np.zeros(len(genes.assigned), np.uint8)
        self.winner = np.zeros(len(genes.assigned), np.int32)
        self.direction_view = self.directions = np.zeros((len(genes.assigned), 2), np.int64)
        self.first_bin, self.first_piece = bins

    cdef int add_fragment(self, const Alignment* first, const Alignment* second) except -1 nogil:
        if first.flag & (SECONDARY | SUPPLEMENTARY):
            return 0
        cdef bint is_unique = first.mapq >= self.min_unique_mapq
        cdef bint counts_for_exons = not first.is_multimapper
        cdef int rule
        if second != NULL:
            is_unique |= second.mapq >= self.min_unique_mapq
            counts_for_exons &= not second.is_multimapper
            self.look_up(second, 2, counts_for_exons)
        self.look_up(first, 1, counts_for_exons)
        for rule in range(STRAND_RULES):
            self.count_best_genes(rule, is_on_minus_strand(first), is_unique)
            self.count_all_exons(rule, is_on_minus_strand(first), is_unique)
        if is_unique:
            self.note_direction(is_on_minus_strand(first))
        self.genes.forget()
        self.exons.forget()
        return 0

    cdef void look_up(self, const Alignment* read, uint8_t mate, bint with_exons) noexcept nogil:
        cdef uint32_t i
        cdef int32_t start, end
        cdef int64_t piece
        for i in range(read.block_count):
            start, end = read.blocks[i].start, read.blocks[i].end
            piece = self.first_piece[self.first_bin[read.contig] + (start >> BIN_BITS)]
            while (
                piece < self.piece_start.shape[0]
                and self.piece_contig[piece] == read.contig
                and self.piece_start[piece] < end
            ):
                if self.piece_end[piece] > start:
                    self.genes.touch(piece, mate)
                    if with_exons:
                        self.exons.touch(piece, mate)
                piece += 1

    cdef void count_best_genes(self, int rule, bint is_minus, bint is_unique) noexcept nogil:
        """In each annotation, assign the fragment to the gene that most mates overlap, if one."""
        cdef Py_ssize_t i
        cdef int32_t gene, annotation
        cdef uint8_t votes
        for i in range(self.genes.touched_count):
            gene = self.genes.touched[i]
            if self.genes.fits(gene, rule, is_minus):
                annotation = self.genes.annotation[gene]
                votes = 2 if self.genes.touching_mates[gene] == 3 else 1
                if votes >= self.best_votes[annotation]:
                    self.winner[annotation] = gene if votes > self.best_votes[annotation] else -1
                    self.best_votes[annotation] = votes
        for annotation in range(self.best_votes.shape[0]):
            if self.best_votes[annotation] and self.winner[annotation] >= 0:
                self.genes.count(self.winner[annotation], rule, is_unique)
                self.genes.assign(annotation, rule, is_unique)
            self.best_votes[annotation] = 0

    cdef void note_direction(self, bint is_minus) noexcept nogil:
        """Count the fragment as sense or antisense in each annotation where it has one gene."""
        cdef Py_ssize_t i
        cdef int32_t gene, annotation
        for i in range(self.genes.touched_count):
            annotation = self.genes.annotation[self.genes.touched[i]]
            self.best_votes[annotation] = min(self.best_votes[annotation] + 1, 2)
        for i in range(self.genes.touched_count):
            gene = self.genes.touched[i]
            annotation = self.genes.annotation[gene]
            if self.best_votes[annotation] == 1 and self.genes.strand[gene]:
                self.direction_view[annotation, not self.genes.fits(gene, 1, is_minus)] += 1
            self.best_votes[annotation] = 0

    cdef void count_all_exons(self, int rule, bint is_minus, bint is_unique) noexcept nogil:
        cdef Py_ssize_t i
        cdef int32_t exon, annotation
        for i in range(self.exons.touched_count):
            exon = self.exons.touched[i]
            if self.exons.fits(exon, rule, is_minus):
                self.exons.count(exon, rule, is_unique)
                self.best_votes[self.exons.annotation[exon]] = 1
        for annotation in range(self.best_votes.shape[0]):
            if self.best_votes[annotation]:
                self.exons.assign(annotation, rule, is_unique)
            self.best_votes[annotation] = 0
