"""A made-up machine, on which only the programs that a test puts there exist."""

import shutil
import subprocess
import sys

_SHELL_BASICS = {name: shutil.which(name) for name in ("bash", "env", "mkdir", "cp")}


class Machine:
    def __init__(self, folder):
        self.folder, self.bin, self.prefix = folder, folder / "bin", folder / "venv"
        self.bin.mkdir()
        for name, path in _SHELL_BASICS.items():
            (self.bin / name).symlink_to(path)

    def add(self, name, script, folder=None):
        path = (folder or self.bin) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)
        return path

    def python(self, script, *arguments):
        """Run a script as if this machine's virtual environment were the active one."""
        code = (
            "import runpy, sys; _, sys.prefix, *sys.argv = sys.argv; "
            "import monorail.system.tools as tools; tools.SYSTEM_ROOT = tools.Path(sys.prefix); "
            "runpy.run_path(sys.argv[0], run_name='__main__')"
        )
        command = [sys.executable, "-c", code, self.prefix, script, *arguments]
        return subprocess.run(command, env={"PATH": str(self.bin)}, capture_output=True, text=True)
