"""Compiling or loading every kernel beforehand, so that no real sample waits for one."""

import numpy as np

from cpstream.base.drops import Drops
from cpstream.base.jit import load_without_blas
from cpstream.base.samples import Hint, Samples
from cpstream.checks.shift import acceptance, learning, readout, spikes
from cpstream.checks.shift.bank import SeriesBank
from cpstream.checks.shift.scan import scan
from cpstream.config.channels import Rules
from cpstream.engine import checkpoint, display
from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Accept, Feed
from cpstream.expect.neighbours import implied
from cpstream.learn.jobs import run_job
from cpstream.models.refit import warm_up


def compile_kernels() -> None:
    """Take a throwaway engine through a pump that goes wrong, and a tag with a cycle."""
    load_without_blas()
    rules = Rules.model_validate({"rules": [{"match": "count", "period": "40s"}]})
    engine, rows = Engine(rules, Drops(), 3), np.arange(900)
    noise = np.random.default_rng(0).normal(size=900)
    pump = 40.0 * (rows % 60 < 30) * (rows < 700) + noise * (rows < 800)
    for name, values in (("level", pump), ("count", rows % 40 * 1.0), ("counter", rows * 1.0)):
        hint = Hint(kind="counter" if name == "counter" else None)
        for at in range(0, 900, 100):
            times, part = (it[at : at + 100].tolist() for it in (rows * 1.0, values))
            engine.apply(Feed.of(Samples([name] * 100, times, part, hints={name: hint}), 0.0, 0.0))
            if (job := engine.refit_job(name)) and job.request and (fitted := run_job(job).fitted):
                engine.registry.install(engine.channels.by_name[name], fitted)
    channels = engine.channels
    level = channels.by_name["level"]
    for change in ("level", "routine", "stuck"):
        channels.stages.accept(level, change)
    engine.apply(Accept("level", "stuck"))
    display.read(channels, [level])
    implied.reading(channels.neighbours, level, np.zeros(2))
    engine.sweep(1e9, 0.0)
    checkpoint.save(engine, channels.by_name)
    compile_series()


def compile_series() -> None:
    """The largest kernels, which another process can compile while this one does the rest."""
    bank, out = SeriesBank(""), np.zeros(1, readout.ROW)
    s = bank.series.hold(0)
    none = np.zeros(0, np.int64)
    scan(*bank.arrays, none, none, np.zeros(0), np.zeros(0, np.uint8), out)
    s.count = 1
    s.settings.budget = 1e4
    learning.renew(bank.series.rows, 0)
    acceptance.accept(*bank.arrays, 0, 0)
    spikes.end_excursion(s)
    readout.write(s, 0, 0, out[0])


def compile_ahead() -> None:
    compile_series()
    warm_up("bms")


PROGRAM = f"from {__name__} import compile_ahead; compile_ahead()"
"""For `python -c`."""
