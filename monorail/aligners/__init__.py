"""The aligners, their indexes, and the pipes that connect them to the single pass."""
