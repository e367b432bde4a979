"""sra-tools, kept from calling out, which they do unasked. Real .sra files, made offline."""

import os
import shlex
import shutil
import subprocess

from monorail.system.tools import own_tools_folder, require

_SEARCHED = os.pathsep.join([os.environ["PATH"], str(own_tools_folder() / "bin")])


def write_script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


def confine_sra_tools(folder):
    """Fill a folder for PATH with commands that run the real ones in an empty network namespace."""
    # Other users, and root in an unprivileged container, need a user namespace around it.
    is_privileged = subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode == 0
    flags = "-n" if is_privileged else "-rn"
    for name in ("prefetch", "fasterq-dump", "latf-load", "kar"):
        if real := shutil.which(name, path=_SEARCHED):
            write_script(folder / name, f'exec unshare {flags} {shlex.quote(real)} "$@"')
    return folder


def make_sra(path, *fastq_files):
    table = path.with_name(f"{path.name}.table")
    load = ["latf-load", "--quality", "PHRED_33", "-o", table, *fastq_files]
    for command in (load, ["kar", "-c", path, "-d", table]):
        subprocess.run(command, check=True, capture_output=True, timeout=120)
    return path


def stand_in_prefetch(folder, monkeypatch):
    """A `prefetch` that hands over folder/RUN.sra, and notes its arguments in folder/asked."""
    write_script(
        folder / "prefetch",
        f"""[ "$1" = --version ] && exec echo "prefetch : 3.0.3"
        here={shlex.quote(str(folder))}
        echo "$@" >> "$here/asked"
        for run; do [ "$last" = --output-directory ] && cd "$run"; last=$run; done
        [ -f "$here/$run.sra" ] && mkdir -p $run && exec cp "$here/$run.sra" $run/
        echo "prefetch.3.0.3 err: failed to resolve accession '$run' - no data ( 404 )" >&2
        exit 3""",
    )
    require.cache_clear()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
