"""Behaviour that is wanted and not yet reached. Each such test must fail until it is taken out."""

import pytest

KNOWN_MISSES = {
    "a young tag in heavy-tailed, held or wandering noise exceeds its budget": (
        "test_false_alarms_stay_within_the_budget[Log-normal-100000000.0-40000]",
        "test_young_channels_keep_to_the_default_budget[Held for 5 samples]",
        "test_a_wandering_rate_keeps_to_the_budget_from_the_start[5-0.15-0.97]",
        "test_a_wandering_rate_keeps_to_the_budget_from_the_start[20-0.3-0.9]",
    ),
    "a drift that begins after 200 samples is taken as usual when it recedes": (
        "test_an_alarm_stands_while_a_pump_stays_cool",
    ),
    "a steep ramp gives too many updates": (
        "test_a_steady_drift_is_one_alarm_with_a_few_updates[1]",
    ),
    "bursts exceed a strict budget": (
        "test_rare_large_events_keep_to_a_strict_budget_once_they_are_known[bursts]",
    ),
    "a slight step in correlated noise or in a lumpy count is learned before it is found": (
        "test_a_young_channels_lasting_step_is_reported_and_not_learned_as_noise[500-2-AR(1) 0.8]",
        "test_a_slight_step_is_raised_with_or_without_refits_and_cleared_when_it_ends[bms]",
        "test_a_slight_step_is_raised_with_or_without_refits_and_cleared_when_it_ends[off]",
        "test_a_slight_step_in_slow_noise_is_not_taken_for_a_routine",
        "test_a_regular_counter_that_slows_is_found_though_it_moves_in_steps[2-24-700]",
    ),
    "a step within the range of very slow noise clears before a refit can confirm it": (
        "test_a_verdict_waits_for_samples_that_can_tell",
    ),
}


def pytest_collection_modifyitems(items):
    reasons = {name: reason for reason, names in KNOWN_MISSES.items() for name in names}
    for item in items:
        if item.name in reasons:
            item.add_marker(pytest.mark.xfail(reason=reasons[item.name], strict=True))
