#!/usr/bin/env bash
# Install this checkout ("." or ".[dev]") into .venv at the locked versions, and compile it.
set -euo pipefail

bash scripts/make_venv.sh
python=.venv/bin/python

setting() {
    $python -c "import sysconfig; print(sysconfig.get_config_var('$1'))"
}

compiler=${CC:-$(setting CC)}
if ! command -v "${compiler%% *}" >/dev/null; then
    bash scripts/apt_install.sh build-essential
fi
if [[ ! -f $(setting INCLUDEPY)/Python.h ]]; then
    bash scripts/apt_install.sh "python$(setting py_version_short)-dev"
fi

echo "Installing Python packages and compiling monorail" >&2
# As constraints, the lock's lines apply only to what this Python and these extras need.
install=("$python" -m pip install --quiet --disable-pip-version-check --compile -c requirements.lock)
"${install[@]}" --upgrade setuptools Cython
"${install[@]}" --no-build-isolation --editable "$1"
# Where PYTHONDONTWRITEBYTECODE is set, every command would otherwise compile the source again.
$python -m compileall -q monorail snakemake_*_plugin_monorail
