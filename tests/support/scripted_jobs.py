"""The real rules and scheduler, with a shell script in the place of monorail's commands."""

from monorail.summarize.options import RunOptions
from monorail.workflow.config import snakefile
from tests.support.sra_tools import write_script

_FILES = " ".join(file for product in RunOptions().products for file in product.files.values())
# The script can call `make_run STUDY RUN`, which leaves empty files as the rule's outputs.
_PRELUDE = f"""
make_run() {{
    mkdir -p results/runs/$1/$2 && (cd results/runs/$1/$2 && touch {_FILES} manifest.json)
}}
"""


def replace_jobs(folder, script, first_line=""):
    write_script(folder / "job", _PRELUDE + script)
    lines = first_line, f'include: "{snakefile()}"', 'INVOCATION.program = ["./job"]'
    (folder / "Snakefile").write_text("\n".join(lines) + "\n")
