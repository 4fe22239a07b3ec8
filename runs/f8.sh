#!/bin/sh
# Fidelity f8: 64 cells, cutoff 0.25. It takes the options of nlch solve, such as --seed 3.
exec "$(dirname "$0")/level.sh" f8 "$@"
