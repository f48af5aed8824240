"""Set JAX up for a command: its cache, its devices and the other processes."""

import os

import jax

from ..cache import use_compilation_cache
from ..errors import InputError

_HEARTBEAT_SECONDS = 30
"""After this long without a sign of life from one process, JAX ends the others."""


def start(
    devices: int | None = None,
    distributed: bool = False,
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
) -> int:
    """Returns the number of devices to use, over all processes."""
    use_compilation_cache()
    if devices is not None and devices > 1:
        try:
            jax.config.update("jax_num_cpu_devices", devices)
        except RuntimeError:  # JAX is running already, with the devices that it has
            return devices
    if not distributed:
        if processes is not None or process_id is not None:
            raise InputError("--coordinator", "missing. Give HOST:PORT of process 0.")
        return devices or 1
    _join(coordinator, processes, process_id)
    if devices not in (None, jax.local_device_count()):
        cause = f"a distributed run uses all {jax.local_device_count()} devices of this process"
        raise InputError("--devices", f"{cause}. Leave it out, or hide some from JAX.")
    return jax.device_count()


def _join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    if None not in (coordinator, processes, process_id):
        launcher = "deactivate"
    elif "OMPI_MCA_orte_hnp_uri" in os.environ:
        launcher = "ompi"
    elif "OMPI_COMM_WORLD_SIZE" in os.environ and coordinator is not None:  # Open MPI 5
        launcher, processes = "deactivate", int(os.environ["OMPI_COMM_WORLD_SIZE"])
        process_id = int(os.environ["OMPI_COMM_WORLD_RANK"])
    elif "SLURM_STEP_NODELIST" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ:
        launcher = "slurm"
    else:
        raise InputError(
            "--distributed",
            "no launcher names the other processes. Start with srun or mpirun (Open MPI 5 needs "
            "--coordinator too), or give --coordinator HOST:PORT, "
            "--num-processes and --process-id.",
        )
    if coordinator is not None and not coordinator.rpartition(":")[2].isdigit():
        raise InputError("--coordinator", f"{coordinator!r} has no port. Give HOST:PORT.")
    if processes is not None and process_id is not None and process_id >= processes:
        raise InputError("--process-id", f"{process_id} is not below {processes}. Count from 0.")
    # hejax answers SIGTERM itself, with a checkpoint.
    jax.config.update("jax_enable_preemption_service", False)
    local = coordinator is not None and coordinator.startswith(("127.", "localhost:", "[::1]"))
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method=launcher,
        heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        coordinator_bind_address=coordinator if local else None,
    )
