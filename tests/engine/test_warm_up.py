"""A kernel that start-up misses would be compiled mid-stream, and hold up every channel."""

import subprocess
import sys

import numpy as np

from cpstream.engine.warming import compile_kernels
from cpstream.status.views import ChannelViews
from tests.engine.plant import RULES, readings
from tests.engine.rig import Rig


def loaded():
    return {
        f"{name}.{key}{signature}"[:90]
        for name, module in list(sys.modules.items())
        if name.startswith(("cpstream.detectors", "cpstream.engine", "cpstream.routines"))
        for key, thing in vars(module).items()
        for signature in getattr(thing, "signatures", ())
    }


def use_everything():
    rng, row = np.random.default_rng(1), np.arange(1500)
    rig = Rig(
        *RULES,
        {"match": "cycle/#", "period": "100s"},
        {"match": "cycle/count", "kind": "count"},
        {"match": "known", "baseline": 0, "noise": 1},
    )
    noise = rng.normal(size=1500)
    columns = {
        "cycle/level": 5 * np.sin(row * np.pi / 50) + noise + 9 * (row > 900),
        "cycle/count": rng.poisson(6 + 5 * np.sin(row * np.pi / 50) + 30 * (row > 900)),
        "known": noise + 8 * (row > 700),
        "bursts": noise + 30 * (row % 200 > 192),
        "early": np.convolve(noise, np.ones(6), "same") + 9 * (row > 90),
        "frozen": noise * (row < 500),
        "ramp": noise + np.maximum(row - 400, 0) / 20,
        "held": np.repeat(noise[:300], 5) + 6 * (row > 600),
    }
    for at in row:
        time = at * (1.0 if at < 300 else 2.0)  # A new pace changes the budget.
        rig.send([(name, time, it[at]) for name, it in columns.items()], float(time))
    rig.send(readings(3), 4000.0)
    rig.tick(9000.0)
    views = ChannelViews(rig.monitor)
    for name in views.names():
        views.trace(name, 100)
        rig.engine.refit_job(name)
    views.rows(views.names())
    assert len(rig.events) > 20


def test_start_up_loads_every_kernel_that_a_stream_can_call():
    subprocess.run([sys.executable, "-m", "tests.engine.test_warm_up"], check=True)


if __name__ == "__main__":
    compile_kernels()
    ready = loaded()
    use_everything()
    assert loaded() == ready, sorted(loaded() - ready)
