"""Checks for plugin authors' tests. Each takes a function that builds the plugin.

They raise AssertionError, saying which promise was broken.
"""

import asyncio
import json
import math
from collections.abc import Callable, Iterable

import numpy as np

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.finding import Finding, Place
from cpstream.base.errors import UserError
from cpstream.checks.plugins import as_evidence
from cpstream.models.plugins import run_plugin
from cpstream.plugin import Decoder, Detector, Model, Reading, Rejected, Signal, Sink

__all__ = ["check_decoder", "check_detector", "check_model", "check_sink"]


def _series() -> dict[str, list[float]]:
    noise = np.random.default_rng(0).normal(size=900)
    step = noise + 10 * (np.arange(900) // 300 == 1)
    return {
        "a step and its return": step.tolist(),
        "a large offset": (1e9 + step).tolist(),
        "a tiny unit": (1e-9 * step).tolist(),
        "a constant": [7.0] * 300,
        "whole numbers": np.abs(step).round().tolist(),
        "an enormous spike": [*noise[:400].tolist(), 1e100, *noise[400:].tolist()],
    }


def _require(kept: object, promise: str) -> None:
    if not kept:
        raise AssertionError(promise)


def check_detector(build: Callable[[], Detector]) -> None:
    """It takes any finite values, shares no state, and goes on unchanged after `restore`."""
    for name, values in _series().items():
        signals = _signals(build, values, restart_every=len(values))
        for at, signal in enumerate(signals):
            if signal is not None:
                as_evidence("plugin", signal, 0)
                _require(0 <= signal.ago <= at, f"{name}: `ago` reaches before the first sample")
        again = _signals(build, values, restart_every=len(values))
        _require(again == signals, f"{name}: a second object gave other signals")
        restored = _signals(build, values, restart_every=37)
        _require(restored == signals, f"{name}: save and restore changed the signals")


def _signals(
    build: Callable[[], Detector], values: list[float], restart_every: int
) -> list[Signal | None]:
    detector, signals = build(), []
    for at, value in enumerate(values):
        if at % restart_every == restart_every - 1:
            try:
                saved = json.dumps(detector.save(), allow_nan=False)
            except (TypeError, ValueError) as error:
                raise AssertionError(f"`save` must return strict JSON values: {error}") from error
            detector = build()
            detector.restore(json.loads(saved))
        signals.append(detector.update(float(at), value))
    return signals


def check_model(build: Callable[[], Model]) -> None:
    """Its segments cover the series, follow from the seed, and leave the input as it was."""
    for name, listed in {**_series(), "two values": [1.0, 2.0]}.items():
        values = np.array(listed[:450])
        try:
            first = build().fit(values, np.random.default_rng(1))
        except UserError:
            continue  # A clear refusal is an answer.
        _require(values.tolist() == listed[:450], f"{name}: `fit` changed its input")
        try:
            second = run_plugin("plugin", build, values, np.random.default_rng(1))
        except UserError as error:
            raise AssertionError(f"{name}: {error}") from error
        places = [[change.index for change in result.changes] for result in (first, second)]
        _require(places[0] == places[1], f"{name}: the same seed gave other changes")


def check_decoder(build: Callable[[], Decoder], examples: Iterable[tuple[str, bytes]]) -> None:
    """It reads each (topic, payload), and raises only ValueError for damaged copies of them."""
    decoder, rng = build(), np.random.default_rng(2)
    for topic, payload in examples:
        readings = list(decoder.decode(topic, payload))
        _require(readings, f"{topic}: the example gave no reading")
        for reading in readings:
            sound = (
                isinstance(reading, Reading) and reading.channel and math.isfinite(reading.value)
            )
            _require(sound, f"{topic}: {reading!r} is not a named, finite Reading")
        for at in range(min(len(payload), 200)):
            changed = payload[:at] + rng.bytes(1) + payload[at + 1 :]
            for damaged in (payload[:at], changed, rng.bytes(at)):
                try:
                    list(decoder.decode(topic, damaged))
                except ValueError:
                    continue
                except Exception as error:
                    raise AssertionError(f"{damaged!r} raised {error!r}, not ValueError") from error


def check_sink(build: Callable[[], Sink]) -> None:
    """It takes an alarm's events, repeats and awkward names included. They are really sent."""
    name, place = 'conformance/<b>"ü"</b> {0} %s\n=1+1', Place(0, 0.0)
    findings = [
        Finding(what, name, "level", place, 0.0, "conformance", "info", 1.0)
        for what in ("changed", "confirmed", "returned")
    ]
    events = [alarm.latest for alarm in AlarmBook().record(findings)]

    async def send_all() -> None:
        sink = build()
        for event in [events[0], *events]:
            try:
                await sink.send(event)
            except Rejected as error:
                raise AssertionError(f"a `{event.event}` event was rejected: {error}") from error

    asyncio.run(send_all())
