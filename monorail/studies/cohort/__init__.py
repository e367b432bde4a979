"""Analyse the runs of a study together, using only their stored summaries."""
