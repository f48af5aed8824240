"""Set JAX up for a command: its cache, its devices and the other processes."""

import contextlib
import ctypes
import os

import jax

from hejax.errors import InputError
from hejax.system.cache import use_compilation_cache
from hejax.system.hosts import any_process
from hejax.system.processes import on_this_host, own_index, watch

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
    watch()
    _take_own_gpus()
    any_process(False)  # Gloo connects now, and would give up on a process that is 30 s late
    if devices not in (None, jax.local_device_count()):
        cause = f"a distributed run uses all {jax.local_device_count()} devices of this process"
        raise InputError("--devices", f"{cause}. Leave it out, or hide some from JAX.")
    return jax.device_count()


def _count_gpus() -> int:
    """Ask the driver, since JAX would open them all to count them."""
    count = ctypes.c_int(0)
    for library, prefix in [("libcuda.so.1", "cu"), ("libamdhip64.so", "hip")]:
        with contextlib.suppress(OSError):
            driver = ctypes.CDLL(library)
            counter = driver.cuDeviceGetCount if prefix == "cu" else driver.hipGetDeviceCount
            if not getattr(driver, f"{prefix}Init")(0) and not counter(ctypes.byref(count)):
                break
    return count.value


def _take_own_gpus() -> None:
    """Share the GPUs evenly among the processes on this host that see the same ones."""
    visible = [os.environ.get(f"{maker}_VISIBLE_DEVICES") for maker in ("CUDA", "ROCR", "HIP")]
    rivals = [index for index, seen in on_this_host("gpus", visible).items() if seen == visible]
    chosen = {"JAX_LOCAL_DEVICE_IDS", "JAX_CUDA_VISIBLE_DEVICES", "JAX_ROCM_VISIBLE_DEVICES"}
    if chosen & set(os.environ) or not (count := _count_gpus()):
        return
    each = max(count // len(rivals), 1)
    first = rivals.index(own_index()) * each % count
    for maker in ("cuda", "rocm"):
        ids = ",".join(map(str, range(first, first + each)))
        jax.config.update(f"jax_{maker}_visible_devices", ids)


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
