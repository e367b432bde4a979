"""Run the command line as `python -m monorail`, which lets the rules work without PATH."""

from monorail.cli.app import main

main()
