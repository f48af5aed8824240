"""What the processes of a distributed run tell each other, through JAX's coordinator.

These messages pass even while a process waits in a collective, or before JAX has its devices.
"""

import atexit
import contextlib
import functools
import json
import os
import socket
import sys
import threading
from typing import Any

from jax._src.distributed import global_state

_FAULT = "hejax/fault"
_PATIENCE_MS = 1_800_000
_reporting = threading.Lock()


def own_index() -> int:
    """`jax.process_index()`, without opening the devices."""
    return global_state.process_id


def on_this_host(topic: str, value: Any) -> dict[int, Any]:
    """The value of each process on this host, by index. All must call this, once for a topic."""
    client, host = global_state.client, socket.gethostname()
    if client is None:
        return {0: value}
    client.key_value_set(f"hejax/{topic}/{own_index()}", json.dumps([host, value]))
    told = [
        json.loads(client.blocking_key_value_get(f"hejax/{topic}/{index}", _PATIENCE_MS))
        for index in range(global_state.num_processes)
    ]
    return {index: theirs for index, (where, theirs) in enumerate(told) if where == host}


def announce(fault: str) -> None:
    """Have every process that is watching print a fault of this one, and end."""
    if global_state.client is not None and _reporting.acquire(blocking=False):
        with contextlib.suppress(RuntimeError):  # another was first
            global_state.client.key_value_set(_FAULT, f"process {own_index()}: {fault}")
        _wait_until_all_know()


def _wait_until_all_know() -> None:
    """The coordinator ends with the first process, and would take the message with it."""
    with contextlib.suppress(RuntimeError):
        global_state.client.wait_at_barrier(_FAULT, 10_000)  # type: ignore[union-attr]


@functools.cache
def watch() -> None:
    """From now on, end with the cause when another process announces a fault."""
    client, done = global_state.client, threading.Event()
    if client is None:
        return

    def look() -> None:
        while not done.wait(0.5):
            try:
                fault = client.key_value_try_get(_FAULT)
            except RuntimeError:  # there is none
                continue
            if _reporting.acquire(blocking=False):
                print(f"error: {fault}", file=sys.stderr, flush=True)
                _wait_until_all_know()
                os._exit(1)  # the main thread may be in a collective that will never end

    thread = threading.Thread(target=look, daemon=True)
    thread.start()
    atexit.register(thread.join)
    atexit.register(done.set)
