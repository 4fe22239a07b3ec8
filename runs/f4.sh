#!/bin/sh
# Fidelity f4: 88 cells, cutoff 0.25. It takes the options of nlch solve, such as --seed 3.
exec "$(dirname "$0")/level.sh" f4 "$@"
