"""Score any aligner's alignments against a simulation's truth, as docs/evaluate.md defines."""
