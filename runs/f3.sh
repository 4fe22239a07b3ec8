#!/bin/sh
# Fidelity f3: 88 cells, cutoff 0.1875. It takes the options of nlch solve, such as --seed 3.
exec "$(dirname "$0")/level.sh" f3 "$@"
