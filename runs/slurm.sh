#!/usr/bin/env bash
#SBATCH --job-name=nlch
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Submit it from the checkout, with the arguments of nlch:
#
#     sbatch runs/slurm.sh estimate runs/paper.toml --budget 200000 --out results/large
#
# If the job is killed or runs out of time, submit the same line again: it goes on from the store.
# Run `./run --version` once on a login node first, as compute nodes may have no network.
set -euo pipefail
cd "${SLURM_SUBMIT_DIR:-.}"

if [ $# -eq 0 ]; then
  echo "usage: sbatch runs/slurm.sh estimate|validate|pilot [ARGUMENTS]" >&2
  exit 2
fi

# The launcher must belong to the MPI that mpi4py uses. That of .venv finds Slurm's nodes itself.
# With the cluster's own DOLFINx and MPI, load their modules here and use: srun nlch "$@"
exec .venv/bin/mpiexec -n "${SLURM_NTASKS:?submit this script with sbatch}" .venv/bin/nlch "$@"
