import pytest
from typer.testing import CliRunner

from cpstream.cli.main import app
from cpstream.config.idle import idle_settings
from tests.engine.rig import rules

NHPP = {"model": "nhpp"}


def keys(*listed, **defaults):
    return [warning.split()[0] for warning in idle_settings(rules(*listed, **defaults))]


@pytest.mark.parametrize(
    ("key", "idle", "cure"),
    [
        ("refit.model", {"refit": NHPP}, {"limit": 3}),
        ("refit.model", {"refit": {"model": "arma"}, "kind": "discrete"}, {"kind": "level"}),
        (
            "refit.options",
            {"refit": NHPP | {"options": {"threshold": 2}}, "limit": 3},
            {"limit": None},
        ),
        ("refit.every", {"refit": {"model": "off", "every": 500}}, {"limit": 3}),
        ("bms.cutoff", {"bms": {"cutoff": "learned"}, "refit": {"model": "off"}}, {"refit": {}}),
        ("limit", {"limit": 3, "changes": ["level"]}, {"changes": ["exceedance"]}),
        ("changes", {"changes": ["exceedance"]}, {"limit": 3}),
        ("counter_bits", {"counter_bits": 16, "kind": "count"}, {"kind": None}),
    ],
)
def test_a_setting_is_named_until_it_can_take_effect(key, idle, cure):
    assert keys(**idle) == [f"defaults.{key}"]
    assert keys({"match": "a/#", **idle}) == [f"rules[0].{key}"]
    assert keys(**idle | cure) == []


@pytest.mark.parametrize("setting", [{"min_shift": 2}, {"direction": "up"}])
def test_direction_and_min_shift_take_effect_under_a_published_rule(setting):
    assert keys(**setting, bms={"published": True}) == []
    assert keys(**setting, kind="count", shiryaev={"published": True}) == []


def test_another_rule_can_supply_what_is_missing_if_it_can_match_the_same_channel():
    watch = {"match": "oven/#", "refit": NHPP}
    assert keys(watch, {"match": "oven/temp", "limit": 3}) == []
    assert keys(watch, {"match": "press/force", "limit": 3}) == ["rules[0].refit.model"]
    assert keys({"match": "oven/temp", "limit": 3}, refit=NHPP) == []


def test_check_warns_and_still_accepts(tmp_path):
    (path := tmp_path / "c.yaml").write_text("defaults: {refit: {model: nhpp}}")
    result = CliRunner().invoke(app, ["check", "--config", str(path)])
    assert result.exit_code == 0
    assert "warning: defaults.refit.model has no effect: `nhpp` needs a `limit`" in result.stderr
