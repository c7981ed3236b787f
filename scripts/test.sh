#!/usr/bin/env bash
# Set up .venv and run the quick tests. Arguments go to pytest, so `-m slow` runs the rest.
set -euo pipefail
cd "$(dirname "$0")/.."

[ -x .venv/bin/python ] || python3 -m venv .venv
.venv/bin/python -m pip install --quiet --editable ".[test]"
.venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder \
    -m "not slow" "$@"
