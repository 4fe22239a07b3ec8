#!/usr/bin/env bash
# Runs the tests in an environment that has every dependency at its lower bound in pyproject.toml.
#
#     scripts/check_lowest.sh [FOLDER [PYTEST ARGUMENTS]]
#
# The environment is built in FOLDER and kept; with none, in a temporary folder. The oldest versions
# have wheels for Python 3.12 only. Name it with NLCH_PYTHON if it is not python3.12.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
if [ $# -gt 0 ]; then
  venv=$(realpath -m "$1")
  shift
else
  venv=$(mktemp -d)
  trap 'rm -rf "$venv"' EXIT
fi
cd "$root"

[ -x "$venv/bin/python" ] || "${NLCH_PYTHON:-python3.12}" -m venv "$venv"
"$venv/bin/python" - >"$venv/lowest.txt" <<'PINS'
import tomllib

with open("pyproject.toml", "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        print(requirement.replace(">=", "=="))
PINS
"$venv/bin/python" -m pip install --quiet --no-compile --constraint "$venv/lowest.txt" \
  --editable ".[dev]"
"$venv/bin/python" -m pip check
cat "$venv/lowest.txt"
PATH=$venv/bin:$PATH python -m pytest -p no:cacheprovider "$@"
