#!/usr/bin/env bash
# Start a one-node SLURM in namespaces of its own, run the given command there, and stop it.
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail

if [ -z "${RRR_SLURM_FOLDER:-}" ]; then
  for tool in slurmctld slurmd sbatch munged mungekey ip unshare; do
    command -v "$tool" >/dev/null || {
      echo "$tool is missing: apt-get install slurmctld slurmd slurm-client munge iproute2" >&2
      exit 1
    }
  done
  RRR_SLURM_FOLDER=$(mktemp -d)
  export RRR_SLURM_FOLDER
  trap 'rm -rf "$RRR_SLURM_FOLDER"' EXIT
  # When the first process of a PID namespace ends, so does everything that it started.
  unshare --net --uts --pid --mount-proc --fork --kill-child "$0" "$@"
  exit
fi

folder=$RRR_SLURM_FOLDER
chmod 755 "$folder"
hostname localhost
ip link set lo up
# With loopback alone, SLURM's address look-up refuses even 127.0.0.1.
ip link add near type veth peer name far
ip address add 10.99.0.1/24 dev near
ip link set near up
ip link set far up

export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mkdir "$folder/state" "$folder/spool"
mungekey --create --keyfile "$folder/munge.key"
munged --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
  --pid-file "$folder/munge.pid" --log-file "$folder/munge.log" --seed-file "$folder/munge.seed"
slurmctld
slurmd
for _ in $(seq 60); do
  [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ] && { "$@"; exit; }
  sleep 1
done
echo "SLURM did not come up:" >&2
tail "$folder"/slurm*.log >&2
exit 1
