#!/usr/bin/env bash
# One solve of one fidelity of the paper's study: runs/level.sh NAME [options of nlch solve]
set -euo pipefail
here=$(dirname "${BASH_SOURCE[0]}")
name=${1:?name a fidelity, such as f3}
exec "$here/../run" solve "$here/paper.toml" --fidelity "$name" --out "results/$name" "${@:2}"
