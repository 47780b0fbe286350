import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cpstream.base.settings import Magnitude
from cpstream.detectors.bank import Renewal, Tuning
from cpstream.detectors.count.bank import CountBank
from cpstream.config.detectors import ShiryaevOptions
from tests.count.driving import Channel, advance, poisson

KINDS = pytest.mark.parametrize(
    "kind", [{}, {"totals": True}, {"period": 50.0}, {"totals": True, "period": 50.0}], ids=str
)


def eventful(kind, seed=0):
    counts = poisson((5, 400), (15, 60), (200, 30), (5, 300), (1, 200), seed=seed)
    return np.cumsum(counts) if kind.get("totals") else counts


@KINDS
@pytest.mark.parametrize("size", [1, 7, 64])
def test_results_do_not_depend_on_where_batches_are_cut(kind, size):
    values, channel = eventful(kind), Channel(1e3, **kind)
    found = [each for at in range(0, 990, size) for each in channel.feed(values[at : at + size])]
    assert found == Channel(1e3, **kind).feed(values) != []


@KINDS
def test_interleaved_rows_do_not_affect_each_other(kind):
    series = {row: eventful(kind, row) for row in (0, 3, 40)}
    rows = np.random.default_rng(0).permutation(np.repeat(list(series), 990))
    bank, times, values = CountBank(kind.get("totals", False)), *np.zeros((2, len(rows)))
    for row, own in series.items():
        bank.configure(row, Tuning(period=kind.get("period")))
        bank.set_budget(row, 1e3)
        times[rows == row], values[rows == row] = np.arange(990), own
    found = advance(bank, rows, times, values)
    for row, own in series.items():
        alone = [detection for _, detection in Channel(1e3, **kind).feed(own)]
        assert [detection for at, detection in found if rows[at] == row] == alone != []


@KINDS
@pytest.mark.parametrize("cut", [10, 402, 470, 700])
def test_a_row_copied_to_another_bank_carries_on_exactly(kind, cut):
    values, original, copy = eventful(kind), Channel(1e3, **kind), Channel(row=5)
    original.feed(values[:cut])
    copy.bank, copy.taken = CountBank(kind.get("totals", False)), cut
    for name, table in copy.bank.tables.items():
        table.ensure(5)
        table.fill(5, original.bank.tables[name].raw(0))
    copy.bank.configure(5, Tuning(period=kind.get("period")))
    copy.bank.set_budget(5, 1e3)
    assert copy.feed(values[cut:]) == original.feed(values[cut:]) != []


def test_a_channel_takes_at_most_five_kibibytes():
    tables = CountBank(True).tables
    assert tables["rate"].rows.itemsize + tables["rate_cycle"].rows.itemsize <= 5120


SIZES = st.sampled_from([0, 1, 3, 0.25, -4, 1e-300, 1e-9, 1e6, 1e18, 1e308, -1e308])
STRETCHES = st.tuples(
    SIZES,
    st.integers(1, 70),
    st.sampled_from([1, 1, 1, 0, -5, 1e-6, 1e7]),
    st.sampled_from(["", "", "", "accept", "resume", "rebaseline", "renew", "configure"]),
)
TUNINGS = st.builds(
    Tuning,
    direction=st.sampled_from(["both", "up", "down"]),
    min_shift=st.sampled_from([None, Magnitude(0.2, True), Magnitude(2, False)]),
    baseline=st.sampled_from([None, None, 0.0, -1.0, 3.0, 1e300]),
    period=st.sampled_from([None, None, 0.001, 20.0]),
    counter_bits=st.sampled_from([None, 8, 64]),
    shiryaev=st.builds(
        ShiryaevOptions,
        rate_after=st.sampled_from([None, None, 1e-300, 3.0, 1e300]),
        delay_cost=st.sampled_from([None, None, 1e-300, 300.0]),
    ),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=200, phases=[Phase.generate], deadline=None, derandomize=True)
@given(st.booleans(), TUNINGS, TUNINGS, st.lists(STRETCHES, min_size=3, max_size=12))
def test_any_input_gives_well_formed_detections(totals, tuning, retuning, stretches):
    channel, rng = Channel(1e3, totals), np.random.default_rng(0)
    bank, time, total, owed = channel.bank, 1.7e9, 0.0, False
    bank.configure(0, tuning)
    for size, samples, interval, call in stretches:
        values = size * rng.integers(1, 4, samples).astype(float).clip(max=1e308 / (abs(size) + 1))
        if totals and abs(size) < 1e300:
            values = total + np.cumsum(values)
            total = values[-1]
        times = time + interval * np.arange(1.0, samples + 1)
        time = times[-1]
        for at, found in channel.feed(values, times):
            assert 0 <= found.interval[1] <= found.ago <= found.interval[0] <= at
            numbers = found.before, found.after, found.log_bayes_factor, found.log_threshold
            assert all(map(math.isfinite, numbers))
            assert owed or found.what == "changed"
            owed = found.what != "returned"
        assert not np.isinf(channel.read()).any()
        assert not np.isinf(bank.watched(0, times, values)).any()
        owed &= call not in ("accept", "rebaseline")
        arguments = {
            "accept": ("rate",),
            "renew": (Renewal(samples, 0, True, size, None, (), None),),
            "configure": (retuning,),
        }
        if call:
            getattr(bank, call)(0, *arguments.get(call, ()))
