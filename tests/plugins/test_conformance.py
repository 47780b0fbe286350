"""Everything that ships passes the checks, and the checks catch what they should."""

import base64

import pytest

from cpstream.base.drops import Drops
from cpstream.base.registry import plugin_factory
from cpstream.config.schema import Limits
from cpstream.config.subscriptions import Subscription
from cpstream.conformance import check_decoder, check_detector, check_model
from cpstream.engine import checkpoint
from cpstream.models.catalog import BUILT_IN, load_model
from cpstream.plugin import Reading, Segment, Segmentation, Signal
from cpstream.sources.decoders.decoding import Decoding
from tests.engine.rig import Rig, feed
from tests.support.daemon import T0


class EngineAsPlugin:
    def __init__(self, kind):
        self.engine = Rig(kind=kind, normal_states=[0] if kind == "discrete" else None).engine

    def update(self, time, value):
        found = self.engine.apply(feed([("a", time, value)], time))
        assert "detector_error" not in self.engine.channels.drops.counts()
        for it in found:
            return Signal(returned=it.what == "returned", direction=it.direction)
        return None

    def save(self):
        saved = checkpoint.save(self.engine, ["a"])
        return {name: base64.b64encode(it).decode() for name, it in saved.items()}

    def restore(self, saved):
        states = [(name, base64.b64decode(it)) for name, it in saved.items()]
        checkpoint.load(self.engine, states, checkpoint.layouts(self.engine))


@pytest.mark.parametrize("kind", ["level", "count", "counter", "discrete"])
def test_built_in_checks_conform(kind):
    check_detector(lambda: EngineAsPlugin(kind))


@pytest.mark.parametrize("name", ["cusum", "ewma"])
def test_the_control_charts_conform(name):
    check_detector(plugin_factory("detectors", name, {}))


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models_conform(name):
    class AsPlugin:
        def fit(self, values, rng):
            short = {"sweeps": 200} if name in ("gibbs", "metropolis", "arma") else {}
            return load_model(name, short)(values, rng, lambda _: None)

    check_model(AsPlugin)


def test_the_built_in_decoders_conform():
    drops = Drops()

    class AsPlugin:
        decoding = Decoding([Subscription(topic="#")], Limits(), "cpstream", drops)

        def decode(self, topic, payload):
            samples = self.decoding.decode([(topic, payload, False, False)], T0)
            return map(Reading, samples.names, samples.values)

    examples = [b"4.5 bar", b'{"a": {"b": [1, 2]}}', b"pump,id=3 flow=2i", b'[{"n": "p", "v": 2}]']
    check_decoder(AsPlugin, [(f"t/{at}", payload) for at, payload in enumerate(examples)])
    assert "decoder_error" not in drops.counts()


def test_a_detector_that_forgets_to_save_is_caught():
    class Forgetful:
        seen = 0

        def update(self, time, value):
            self.seen += 1
            return Signal() if self.seen == 100 else None

        def save(self):
            return {}

        def restore(self, saved):
            pass

    with pytest.raises(AssertionError, match="save and restore"):
        check_detector(Forgetful)


def test_a_model_whose_segments_leave_a_gap_is_caught():
    class Short:
        def fit(self, values, rng):
            return Segmentation("short", [], [Segment(0, len(values) - 1, 0.0, 1.0)])

    with pytest.raises(AssertionError, match="segments"):
        check_model(Short)


def test_a_decoder_that_trusts_its_input_is_caught():
    class Trusting:
        def decode(self, topic, payload):
            return [Reading(topic, payload[1])]

    with pytest.raises(AssertionError, match="IndexError"):
        check_decoder(Trusting, [("t", b"ab")])
