#!/usr/bin/env bash
# Starts a Slurm of one node and two cores, and tries nlch under it. It takes about four minutes.
#
#     apt install slurmctld slurmd slurm-client munge iproute2
#     ./run --version
#     sudo scripts/check_slurm.sh [ENVIRONMENT]        # .venv by default
#
# The daemons run in namespaces of their own. They have no network but loopback, touch no Slurm that
# the machine may have, and end with the script.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$(realpath "${1:-$root/.venv}")

fail() {
  echo "check_slurm: $*" >&2
  exit 1
}

if [ $$ -ne 1 ]; then
  [ "$(id -u)" -eq 0 ] || fail "Slurm's daemons need root"
  for program in slurmctld slurmd sbatch munged ip "$venv/bin/nlch"; do
    command -v "$program" >/dev/null || fail "$program is missing; see the top of this script"
  done
  work=$(mktemp -d)
  WORK=$work unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$venv" ||
    fail "the logs are in $work"
  rm -rf "$work"
  exit
fi

ip link set lo up
ip address add 127.0.0.2/8 dev lo # With 127.0.0.1 alone, getaddrinfo tells Slurm there is no IPv4.
hostname localhost
cd "$WORK"
ln -s "$venv" .venv
mkdir state spool
unset "${!SLURM_@}" "${!SBATCH_@}"
export SLURM_CONF=$WORK/slurm.conf PATH=$venv/bin:$PATH
cat >slurm.conf <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$WORK/munge.socket
StateSaveLocation=$WORK/state
SlurmdSpoolDir=$WORK/spool
SlurmctldPidFile=$WORK/slurmctld.pid
SlurmdPidFile=$WORK/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1024
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
(umask 077 && head -c 1024 /dev/urandom >munge.key)
munged --foreground --force --key-file="$WORK/munge.key" --socket="$WORK/munge.socket" \
  --pid-file="$WORK/munge.pid" --seed-file="$WORK/munge.seed" 2>munged.log &

await() {
  local what=$1 deadline=$((SECONDS + 240))
  shift
  until "$@" 2>/dev/null; do
    [ $SECONDS -lt $deadline ] || fail "waited in vain for $what"
    sleep 1
  done
}
idle() { [ "$(sinfo --noheader --format=%t)" = idle ]; }
ended() { [ "$(squeue --noheader --states=all --jobs="$1" --format=%T)" = "$2" ] && idle; }
stored() { nlch status "$1" --json | field '["stored"]'; }
begun() { [ "$(stored "$1")" -gt "${2:-0}" ]; }
field() { python -c "import json, sys; print(json.load(sys.stdin)$1)"; }
# Without the history, which holds measured seconds.
numbers() { field '["outputs"].popitem()[1] | {"history": None}' <"$1.json"; }

await munge test -S munge.socket
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D >slurmd.log 2>&1 &
await "the node" idle
sinfo --version

cat >model.py <<'MODEL'
import os, time


def f(theta):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return theta[0] ** 2
MODEL
cat >study.toml <<'STUDY'
[inputs]
a = { law = "uniform", low = 0, high = 1 }
[[fidelity]]
name = "fine"
function = "model.py:f"
STUDY
samples=600
request=(estimate study.toml --method mc --samples "$samples" --json)
nlch "${request[@]}" --ranks 1 --out plain >plain.json 2>plain.log

# The result in NAME.json has so many ranks, and the very numbers of a run without Slurm.
agrees() {
  local name=$1 ranks=$2 plain=${3:-plain}
  [ "$(numbers "$name")" = "$(numbers "$plain")" ] || fail "$name: the outputs differ"
  [ "$(field '["provenance"]["ranks"]' <"$name.json")" = "$ranks" ] || fail "$name: not $ranks ranks"
  ! grep -q -e Traceback -e $'\r' "$name.log" || fail "$name: the log is not clean"
  echo "ok  $name"
}

# NAME RANKS COMMAND...
direct() {
  local name=$1 ranks=$2
  shift 2
  timeout 120 "$@" --out "$name" >"$name.json" 2>"$name.log" || fail "$name: exit code $?"
  agrees "$name" "$ranks"
}
direct srun-pmi2 2 srun --mpi=pmi2 -n2 nlch "${request[@]}"
direct srun-ranks 2 srun -n1 -c2 nlch "${request[@]}" --ranks 2
direct srun-pmi2-ranks 2 srun --mpi=pmi2 -n1 -c2 nlch "${request[@]}" --ranks 2
direct srun-two-cores 2 srun -n1 -c2 nlch "${request[@]}"
direct srun-one-core 1 srun -n1 -c1 nlch "${request[@]}"
direct salloc 2 salloc --quiet -n2 nlch "${request[@]}"

if timeout 120 srun --mpi=none -n2 nlch "${request[@]}" --out refused 2>refused.log; then
  fail "two tasks without PMI were not refused"
fi
grep -q -e --mpi=pmi2 refused.log || fail "the refusal names no cure"
echo "ok  srun without PMI is refused"

# NAME MINUTES ARGUMENTS...
submit() {
  local name=$1 minutes=$2
  shift 2
  sbatch --parsable --ntasks=2 --time="$minutes" --output="$name.json" --error="$name.log" \
    "$root/runs/slurm.sh" "$@" --out "$name"
}

# After a job that ended early, the same line does the rest and no more.
resubmit() {
  local name=$1 kept
  kept=$(stored "$name")
  [ "$kept" -gt 0 ] || fail "$name: nothing was saved"
  : >"$name.json"
  await "$name to finish" ended "$(submit "$name" 5 "${request[@]}")" COMPLETED
  [ "$(field '["evaluated"]' <"$name.json")" -eq $((samples - kept)) ] || fail "$name: work redone"
  agrees "$name" 2
}

phases=(estimate --set mesh.cells=16 --set time.end=0.05 --method mc --samples 12 --json)
nlch "${phases[@]}" --ranks 1 --out phases >phases.json 2>phases.log
await "sbatch to finish" ended "$(submit sbatch 5 "${phases[@]}")" COMPLETED
agrees sbatch 2 phases

job=$(PAUSE=1 submit scancel 5 "${request[@]}")
await "the first samples" begun scancel
scancel "$job"
await "scancel to take effect" ended "$job" CANCELLED
resubmit scancel

await "the time limit" ended "$(PAUSE=1 submit time-limit 1 "${request[@]}")" TIMEOUT
resubmit time-limit
echo "All of it works."
