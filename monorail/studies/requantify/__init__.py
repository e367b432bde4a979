"""Sums over a new annotation, from bigWigs alone."""
