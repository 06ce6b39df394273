#!/usr/bin/env bash
# From a checkout that all nodes can see, after scripts/setup:
#   sbatch examples/slurm.sh run paper --replicates 10000 --out results/sweep
# If the time runs out, submit the same line again; it resumes.
#SBATCH --job-name=bfpa
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=02:00:00
# Warn the driver alone, a minute early, so that it can still collect the workers' islands.
#SBATCH --signal=B:TERM@60
set -euo pipefail

export PATH="$PWD/.venv/bin:$PATH"
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
address="${nodes[0]}:$port"
start=(ray start --block --disable-usage-stats --num-cpus="$SLURM_CPUS_ON_NODE")

srun --nodes=1 --ntasks=1 --nodelist="${nodes[0]}" "${start[@]}" --head --port="$port" --include-dashboard=false &
for _ in $(seq 60); do
  (exec 3<>"/dev/tcp/${nodes[0]}/$port") 2>/dev/null && break
  sleep 1
done
for node in "${nodes[@]:1}"; do
  srun --nodes=1 --ntasks=1 --nodelist="$node" "${start[@]}" --address="$address" &
done

# The driver takes on nodes as they join. When it ends, Slurm ends them.
exec bfpa "$@" --address "$address"
