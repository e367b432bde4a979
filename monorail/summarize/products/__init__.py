"""The run products: what the single pass makes of each run. See interface.py."""
