"""Snakemake's command line, as a program that exits as soon as Snakemake has finished.

Snakemake's limit on the rate of jobs leaves a timer running, for which Python would wait up to a
second. That is a quarter of a small command's time.
"""

import os
import sys

from snakemake.cli import main

if __name__ == "__main__":
    try:
        main()
    except SystemExit as end:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(end.code or 0))
