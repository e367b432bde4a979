"""The Snakefiles that release 0.1's `monorail init` wrote import `snakefile` from this module."""

from monorail.workflow.config import snakefile

__all__ = ["snakefile"]
