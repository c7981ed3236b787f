#!/usr/bin/env bash
# Set up a virtual environment and run the quick tests. Arguments go to pytest, so `-m slow` runs the rest.
# VENV names the environment (.venv), and PYTHON the interpreter that makes it if it is not there (python3).
set -euo pipefail
cd "$(dirname "$0")/.."

venv="${VENV:-.venv}"
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/python" -m pip install --quiet --no-compile --editable ".[test]"
"$venv/bin/python" -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder \
    -m "not slow" "$@"
