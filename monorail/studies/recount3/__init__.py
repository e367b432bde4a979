"""Putting studies together from the summaries of their runs."""
