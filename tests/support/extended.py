"""A copy of the project that is extended as a developer would: by a module and a line in a list."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
_LISTED = re.compile(r'^ +"monorail\.[\w.]+:\w+",\n', re.MULTILINE)


class ExtendedCopy:
    """Copies the package and the workflow into `folder`. Calling it runs that copy's `monorail`."""

    def __init__(self, folder):
        self.folder = folder
        for name in "monorail", "rules", "envs", "config":
            shutil.copytree(ROOT / name, folder / name)
        shutil.copy(ROOT / "Snakefile", folder)
        self.environment = {**os.environ, "PYTHONPATH": str(folder)}

    def add(self, module, class_name, list_file):
        """Put the file `module` beside `list_file`, and name its class at the end of that list.

        `list_file` is relative to the project, such as monorail/aligners/registry.py.
        """
        path = self.folder / list_file
        shutil.copy(module, path.parent)
        dotted = ".".join([*Path(list_file).parent.parts, Path(module).stem])
        text = path.read_text()
        end = list(_LISTED.finditer(text))[-1].end()
        path.write_text(f'{text[:end]}    "{dotted}:{class_name}",\n{text[end:]}')
        return self

    def __call__(self, *arguments, check=True, **options):
        command = [sys.executable, "-P", "-m", "monorail", *map(str, arguments)]
        result = subprocess.run(
            command, capture_output=True, text=True, env=self.environment, **options
        )
        assert "Traceback" not in result.stderr, result.stderr
        assert not check or result.returncode == 0, result.stderr
        return result
