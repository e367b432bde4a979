"""`monorail doctor`: which outside tools are installed."""

import platform

import typer

from monorail import __version__
from monorail.aligners.registry import ALIGNERS, require_an_aligner
from monorail.store.aligners import DEFAULT_ALIGNER
from monorail.summarize.products.registry import PRODUCTS
from monorail.system.tools import TOOLS, Need, Tool, find

app = typer.Typer(add_completion=False)


def all_tools() -> list[Tool]:
    """Return the tools of the products, the aligners and all else, the most needed first."""
    tools = [tool for product in PRODUCTS.values() for tool in product.tools]
    tools += [aligner.tool for aligner in ALIGNERS.values() if aligner.tool]
    return sorted(dict.fromkeys([*tools, *TOOLS]), key=lambda tool: list(Need).index(tool.need))


@app.command()
def doctor() -> None:
    """Show which outside tools are there, and how to get the rest."""
    found = {tool: find(tool) for tool in all_tools()}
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
    installed, default = require_an_aligner(), ALIGNERS[DEFAULT_ALIGNER]
    if installed is default:
        print("\nEverything that `monorail run` requires is there.")
    else:
        needed = f"a reference built with --aligner {installed.name}"
        print(f"\nWithout {default.title}, `monorail run` needs {needed}.")
