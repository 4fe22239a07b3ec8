#!/usr/bin/env bash
# Installs the last commit from a wheel and from a git URL, each into a fresh environment outside
# the checkout, and runs nlch there. It takes about ten minutes.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git clone --quiet "$root" "$work/source"
"$root/run" python -m pip wheel --quiet --no-deps --wheel-dir "$work/wheel" "$work/source"

check() {
  local name=$1 requirement=$2
  "$root/run" python -m venv "$work/$name-env"
  "$work/$name-env/bin/pip" install --quiet --constraint "$root/constraints.txt" "$requirement"
  mkdir "$work/$name-run"
  cd "$work/$name-run"
  local nlch=$work/$name-env/bin/nlch
  "$nlch" init
  "$nlch" estimate study.toml --set mesh.cells=32 --budget 5 --out out --json >result.json
  test -s out/report.html
  "$work/$name-env/bin/python" - "$name" <<'CHECK'
import json, sys

with open("result.json") as file:
    answer = json.load(file)["outputs"]["phase_fraction"]
print(f"{sys.argv[1]}: {answer['mean']:.5f} ± {answer['stderr']:.1e}")
sys.exit(not (0.68 < answer["mean"] < 0.71 and 0 < answer["stderr"] < 1e-3))
CHECK
  "$work/$name-env/bin/python" - <<'CHECK'
import nlch

study = nlch.load_study("study.toml", overrides={"mesh.cells": 32})
solution = nlch.solve(study)
assert solution.to_pyvista().n_points == len(solution.fields[-1].u) == 33**2
assert nlch.estimate(study, budget=5, out="out", ranks=2).evaluated == 0
assert nlch.write_report("out").exists()
assert len(study.models()[0](list(solution.theta.values()))) == 1
CHECK
  rm -rf "$work/$name-env"
}

check wheel "$work"/wheel/*.whl
check git "git+file://$root"
echo "Both installs work."
