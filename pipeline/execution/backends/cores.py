"""How many cores this process may use, also inside a batch job or a container."""

import math
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath


def available_cores() -> int:
    from dask.system import CPU_COUNT  # It respects affinity, but not every site sets that.

    return min([int(CPU_COUNT), *_granted(os.environ), *_quotas(Path("/"))])


def _granted(variables: Mapping[str, str]) -> Iterator[int]:
    """What each batch scheduler says that it has granted."""
    get = variables.get
    slurm = [get("SLURM_CPUS_ON_NODE"), get("SLURM_CPUS_PER_TASK")]
    if get("SLURM_STEP_NUM_TASKS", "1") != "1":  # srun's other tasks share the node's cores.
        slurm = [get("SLURM_CPUS_PER_TASK"), "1"]
    # PBS Pro's name is a common one, so it counts only inside a job. The other is Torque's.
    pbs = [get("NCPUS") if get("PBS_JOBID") else None, get("PBS_NUM_PPN")]
    words, here = get("LSB_MCPU_HOSTS", "").split(), socket.gethostname().partition(".")[0]
    hosts = {host.partition(".")[0]: n for host, n in zip(words[::2], words[1::2], strict=False)}
    lsf = [hosts.get(here), get("LSB_DJOB_NUMPROC")]
    for best_first in (slurm, pbs, [get("NSLOTS")], lsf):
        yield from [int(text) for text in best_first if text and text.isdecimal() and int(text)][:1]


def _quotas(root: Path) -> Iterator[int]:
    """The limits of this process's control groups, and of those above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # No limit is written as "max", or as -1.
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)
