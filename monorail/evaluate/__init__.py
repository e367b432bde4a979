"""Scoring any aligner's alignments against a simulation's truth. docs/evaluate.md defines how."""
