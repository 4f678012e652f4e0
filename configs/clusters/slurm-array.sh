#!/usr/bin/env bash
# Runs a study as a job array and merges it, with nothing left running on the login node. Where rrr
# is on the PATH:
#
#   bash slurm-array.sh study.yaml   # submits both; run it again to resume
#   rrr status study-shards
#
# Further arguments go to sbatch, as in --array=3 for one task, or --partition=long.
#
#SBATCH --job-name=rrr
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
set -euo pipefail

shards=10

study=${1:?Give the study file.}
stem=${study%.*}
cores=${SLURM_CPUS_PER_TASK:-1}

if [ "${2:-}" = merge ]; then
  exec rrr merge "$stem"-shards/*.zarr --store "$stem.zarr" --workers "$cores"
elif [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
  exec rrr run "$study" --shard "$SLURM_ARRAY_TASK_ID/$shards" \
    --store "$stem-shards/$SLURM_ARRAY_TASK_ID.zarr" --workers "$cores"
fi

shift
for_both=()
for option in "$@"; do [[ $option == --array=* ]] || for_both+=("$option"); done
array=$(sbatch --parsable --array="1-$shards" "$@" "$0" "$study")
# The merge also runs after a task has failed, and then names the shards that are unfinished.
merge=$(sbatch --parsable --dependency="afterany:${array%;*}" ${for_both[@]+"${for_both[@]}"} "$0" "$study" merge)
echo "Submitted the array $array, and its merge $merge. The result will be $stem.zarr."
