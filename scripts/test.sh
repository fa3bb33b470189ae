#!/usr/bin/env bash
# Runs the tests, then ruff and mypy. With arguments, runs pytest on those and nothing else.
set -euo pipefail
source "$(dirname "$0")/environment.sh" sb3,cluster,dev
if [ $# -gt 0 ]; then
    exec pytest "$@"
fi
pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal
ruff check .
ruff format --check .
mypy
