"""Each mistake is reported with its place, and no secret with it."""

import pytest

RULE = "rules:\n  - match: a\n"
MISTAKES = [
    ("mqtt:\n  pasword: x\n", "line 2: mqtt.pasword: unknown key; did you mean `password`?"),
    ("mqtt:\nbroker: x\n", "line 2: broker: unknown key here; it belongs under `mqtt`"),
    (
        "mqtt:\n  ca_file: x\n",
        "line 2: mqtt.ca_file: unknown key here; it belongs under `mqtt.tls`",
    ),
    (
        "mqtt:\n  http:\n    listen: x\n",
        "line 2: mqtt.http: unknown key here; it belongs at the top",
    ),
    (
        RULE + "    prior: local\n",
        "line 3: rules[0].prior: unknown key here; it belongs under `rules[].bms`",
    ),
    ("pool:\n  zzz: 1\n", "line 2: pool.zzz: unknown key; the keys here are workers, timeout"),
    ("rules:\n  - mtach: a\n", "line 2: rules[0].mtach: unknown key; did you mean `match`?"),
    ("rules:\n  - kind: count\n", "line 2: rules[0].match: this key is required"),
    (RULE + "    kind: cuont\n", "line 3: rules[0].kind: should be 'level', 'count'"),
    (RULE + "    changes:\n      - level\n      - lvl\n", "line 5: rules[0].changes[1]: should be"),
    (RULE + "    baseline: true\n", "line 3: rules[0].baseline: expected a number"),
    (RULE + "    baseline: .nan\n", "line 3: rules[0].baseline: expected a number"),
    (RULE + "    line: [a]\n", "line 3: rules[0].line: expected text"),
    (RULE + "    period: 30\n", "line 3: rules[0].period: 30 is not a duration"),
    ("rules:\n  match: a\n", "line 1: rules: expected a list"),
    ("mqtt: localhost\n", "line 1: mqtt: expected keys with values"),
    ("- a\n", "line 1: expected sections"),
    ("pool: {}\nmqtt: {}\npool: {}\n", "line 3: pool: given twice; the first is on line 1"),
    ("pool: {}\n---\nmqtt: {}\n", "line 3: a second document"),
    ("rules:\n  - match: */temp\n", "line 2: text that begins with * must be in quotes"),
    ("rules:\n  - match: *\n", "line 2: text that begins with * must be in quotes"),
    ("rules:\n  - match: #\n", "line 2: rules[0].match: empty, because # begins a comment"),
    ("subscriptions:\n  - topic: # all\n", "line 2: subscriptions[0].topic: empty, because #"),
    (
        "subscriptions:\n  - topic: a\n    exclude:\n      - #\n",
        "line 4: subscriptions[0].exclude[0]: empty",
    ),
    ("rules:\n  - match: a\xa0b\n", "line 2: rules[0].match: a no-break space"),
    ("mqtt:\n\tbroker: x\n", "line 2: a tab"),
    ("mqtt:\n  prefix: a\n username: b\n", "line 3: not valid YAML; check the indentation"),
    ('state:\n  dir: "C:\\data"\n', "line 2: a backslash in double quotes"),
    (
        "mqtt:\n  prefix: ${ABSENT_VARIABLE}\n",
        "line 2: mqtt.prefix: the environment variable ABSENT_VARIABLE",
    ),
    (
        "mqtt:\n  password_file: absent\n",
        "line 2: mqtt.password_file: cannot read the file: No such",
    ),
    (
        "mqtt:\n  password: a\n  password_file: b\n",
        "line 3: mqtt.password_file: give `password` or",
    ),
    ("mqtt: &a\n  tls: *a\n", "line 1: nested too deeply"),
    ("\nrules:\n  - match: Печь\n".encode("cp1251"), "line 3: the text is not UTF-8"),
    (
        RULE + "    refit:\n      model: bsm\n",
        "line 4: rules[0].refit.model: there is no model 'bsm'",
    ),
    (
        "defaults:\n  refit:\n    model: gibbs\n    options:\n      chnges: 2\n",
        "line 5: defaults.refit.options.chnges: model 'gibbs' has no key 'chnges'",
    ),
    (
        "subscriptions:\n  - topic: a\n    decoder: jsn\n",
        "line 3: subscriptions[0].decoder: there is no decoder",
    ),
    ("sinks:\n  - plugin: absent\n", "line 2: sinks[0].plugin: no plugin 'absent' is installed"),
    (
        RULE + "    detectors: [{plugin: absent}]\n",
        "line 3: rules[0].detectors[0].plugin: no plugin",
    ),
]


@pytest.mark.parametrize(("text", "message"), MISTAKES)
def test_a_mistake_is_reported_once_with_its_line_and_key(refused, text, message):
    assert refused(text).startswith(f"plant.yaml, {message}")


def test_several_mistakes_are_listed_in_the_order_of_the_file(refused):
    lines = refused("pool:\n  workers: 0\nmqt: {}\ndefaults:\n  noise: -1\n").splitlines()
    assert [line.split(":")[0].strip() for line in lines] == [
        "3 mistakes in the configuration",
        *(f"plant.yaml, line {number}" for number in (2, 3, 5)),
    ]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("CPSTREAM_MQTT__PASWORD", "mqtt.pasword: unknown key; did you mean `password`?"),
        (
            "CPSTREAM_MQT__PASSWORD",
            "there is no such setting; did you mean CPSTREAM_MQTT__PASSWORD?",
        ),
        (
            "CPSTREAM_MQTT_PASSWORD",
            "there is no such setting; did you mean CPSTREAM_MQTT__PASSWORD?",
        ),
        ("CPSTREAM_POOL__WORKERS", "pool.workers: expected a whole number"),
        ("CPSTREAM_RULES__3__MATCH", "entries count from 0, and one before this is missing"),
    ],
)
def test_a_mistake_in_a_variable_names_the_variable(refused, name, message):
    assert refused("pool: {workers: 2}", **{name: "hunter2"}) == f"{name}: {message}"


def test_a_mistake_in_a_flag_names_the_flag(refused):
    flags = {"defaults": {"false_alarm_every": "often"}}
    assert refused("defaults: {false_alarm_every: 1d}", flags).startswith("--false-alarm-every: ")
    flags = {"site_false_alarm_every": "often"}
    assert refused("site_false_alarm_every: 1d", flags).startswith("--site-false-alarm-every: ")


def test_a_rule_may_set_options_of_a_model_named_before_it(load, refused):
    options = "  - match: a/b\n    refit: {options: {changes: 2}}\n"
    for earlier in (
        "defaults: {refit: gibbs}\nrules:\n",
        "rules:\n  - {match: a/#, refit: gibbs}\n",
    ):
        config = load(earlier + options)
        refit = config.merged(config.matching("a/b")).refit
        assert (refit.model, refit.options) == ("gibbs", {"changes": 2})
    assert "line 3: rules[0].refit.options.changes: model 'bms'" in refused("rules:\n" + options)


@pytest.mark.parametrize(
    "text",
    [
        *(f"mqtt:\n  password: {start}hunter2\n  prefix: a\n" for start in "\"'*&!@%`[{|>#"),
        "mqtt:\n  password: a: hunter2\n",
        "mqtt:\n  password: {hunter2: 1}\n",
        "mqtt:\n  password:hunter2\n  prefix: a\n",
        "mqtt:\n  keepalive: 30s\n    password hunter2\n",
        "mqtt: {password:hunter2}\n",
        "mqtt: {password: a,hunter2}\n",
        "mqtt:\n  pasword: hunter2\n",
        "mqtt:\n  password_file: hunter2\n",
        "mqtt:\n  broker: http://me:hunter2@host\n",
        "http:\n  token: hunter2 hunter2\n",
    ],
)
def test_a_secret_is_never_echoed(refused, text):
    assert "hunter2" not in refused(text)


def test_a_message_holds_no_control_characters(refused):
    assert "\x1b" not in refused('"\\e[2J": 1')
