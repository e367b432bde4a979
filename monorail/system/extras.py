"""Check that the optional parts of the installation are present."""

import shlex
import sys
from importlib.util import find_spec

from monorail.errors import InputError


def require_extra(extra: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        # pip keeps the installed monorail, wherever that came from, and adds what the extra lists.
        command = shlex.join([sys.executable, "-m", "pip", "install", f"monorail[{extra}]"])
        raise InputError(
            f"This needs {', '.join(missing)}, which the core installation leaves out. "
            f"Run: {command}"
        )
