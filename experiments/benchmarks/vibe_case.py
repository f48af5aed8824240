"""Count photons on a camera with VIBE. Run by the Python that has VIBE's dependencies.

Arguments: VIBE's source tree, the points along a side of its grid, and its input file's contents
as JSON. The time is that of its propagation and its optics alone, without its source, its sums,
its plots or its files.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def run(engine, points, configuration):
    """The last fields of a run, its parameters, its pulse shape factor and its CPU seconds."""
    seconds, last = 0.0, {}

    def watch(name, is_timed):
        function = getattr(engine, name)

        def watched(*arguments, **keywords):
            nonlocal seconds
            clock, last[name] = time.process_time(), function(*arguments, **keywords)
            seconds += (time.process_time() - clock) * is_timed
            return last[name]

        setattr(engine, name, watched)

    watch("propagate_bundle", True)
    watch("apply_element", True)
    watch("F_of", False)  # `apply_element` calls it

    # No setting turns these plots and files off.
    spot = engine.gaussian_spot_map
    engine.gaussian_spot_map = lambda *given, **named: spot(*given, **named | {"debug": False})
    engine._save_center_crop_debug = engine.mu.savefig = engine.mu.dumpPickle = lambda *_, **__: 0

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        given = engine.build_input_params(configuration, N=points, projectdir=folder, filename="a")
        parameters, _, _ = engine.main_VIBE(given, engine.elements_from_cfg(configuration))
    shape_factor = (3 * np.pi) ** 0.5 / 4 * last["F_of"]
    return last["apply_element"][0].fields, parameters, shape_factor, seconds


if __name__ == "__main__":
    sys.path.insert(0, str(Path(sys.argv[1]) / "src"))
    from vibe import VIBE

    points, configuration = int(sys.argv[2]), json.loads(sys.argv[3])
    fields, parameters, shape_factor, seconds = run(VIBE, points, configuration)
    cell = parameters["pxsize"]
    is_on = abs(np.arange(points) - points // 2) * cell <= configuration["Det"]["roi"] * 1e-6 / 2
    laser, kept, flipped = (
        float((abs(fields[x].field[np.ix_(is_on, is_on)]) ** 2).sum(dtype=float))
        * (float(parameters["scale_phot"]) * cell**2)
        for x in ("main", "VB_parr", "VB_perp")
    )
    counts = [laser, kept + flipped, flipped]
    print(json.dumps({"counts": counts, "shape_factor": shape_factor, "seconds": seconds}))
