#!/bin/sh
# Fidelity f5: 128 cells, cutoff 0.125. It takes the options of nlch solve, such as --seed 3.
exec "$(dirname "$0")/level.sh" f5 "$@"
