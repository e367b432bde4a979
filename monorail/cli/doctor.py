"""`monorail doctor`."""

import platform

import typer

from monorail import __version__
from monorail.system.tools import STAR, TOOLS, find, require_an_aligner

app = typer.Typer(add_completion=False)


@app.command()
def doctor() -> None:
    """Show which outside tools are there, and how to get the rest."""
    found = {tool: find(tool) for tool in TOOLS}
    rows = [("TOOL", "VERSION", "NEED", "FOR", "PATH")]
    for tool, copy in found.items():
        minimum = ".".join(map(str, tool.minimum))
        version, path = (copy.version, copy.path) if copy else ("missing", f"({minimum} or later)")
        rows.append((tool.command, version, tool.need, tool.purpose, str(path)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    print(f"monorail {__version__}, Python {platform.python_version()}\n")
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())

    if missing := [tool for tool, copy in found.items() if copy is None]:
        print("\nTo get what is missing, use one of:")
        if in_conda := [tool.conda_package for tool in missing if tool.conda_package]:
            print("  conda install -c conda-forge -c bioconda", *in_conda)
        print("  sudo apt-get install", *(tool.apt_package for tool in missing))
    if require_an_aligner() is STAR:
        print("\nEverything that `monorail run` requires is there.")
    else:
        print("\nWithout STAR, `monorail run` needs a reference built with --aligner hisat2.")
