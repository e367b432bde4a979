"""Compute sums over a new annotation from the bigWigs alone."""
