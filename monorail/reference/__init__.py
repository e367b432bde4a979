"""A reference folder: the genome, and its annotations cut into disjoint exons."""
