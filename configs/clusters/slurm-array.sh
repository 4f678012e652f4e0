#!/usr/bin/env bash
# Runs a study as a job array, with nothing left running on the login node. Where rrr is on the PATH:
#
#   sbatch slurm-array.sh study.yaml
#   sbatch --array=3 slurm-array.sh study.yaml   # again, for a task that did not finish
#   rrr merge study-shards/*.zarr --store study.zarr
#
#SBATCH --job-name=rrr
#SBATCH --array=1-10
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
set -euo pipefail

# Keep this equal to the end of --array above. SLURM's own count would be 1 for a resubmitted task.
shards=10

study=${1:?Give the study file.}
exec rrr run "$study" --shard "$SLURM_ARRAY_TASK_ID/$shards" \
  --store "${study%.*}-shards/$SLURM_ARRAY_TASK_ID.zarr" --workers "${SLURM_CPUS_PER_TASK:-1}"
