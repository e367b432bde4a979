"""STAR: its index, its log, collapsing of duplicate reads, and shared memory."""
