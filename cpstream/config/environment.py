"""Settings from `CPSTREAM_*` variables and from flags."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cpstream.base.text import nearest
from cpstream.config.document import read_yaml, scalar_value
from cpstream.config.fields import alternatives, entry_of, every_key, item_of, keys_of, section_of
from cpstream.config.given import Given, Key, Layer, Mistake, refusal
from cpstream.config.schema import Config

_PREFIX = "CPSTREAM_"
_FLAGS: dict[str, Key] = {
    "broker": ("mqtt", "broker"),
    "topic": ("subscriptions",),
    "state_dir": ("state", "dir"),
    "http": ("http", "listen"),
    "false_alarm_every": ("defaults", "false_alarm_every"),
    "site_false_alarm_every": ("site_false_alarm_every",),
}


def from_environment() -> Iterator[Given]:
    """One nested setting per variable. An empty variable counts as not set."""
    names = [name for name, text in os.environ.items() if name.startswith(_PREFIX) and text]
    for name in sorted(names, key=_weakest_first):
        text, words = os.environ[name], _words(name)
        value = scalar_value(text)
        given = Given(text if value is None else value, Layer.ENVIRONMENT, name, text=text)
        key = _FLAGS.get(words) or _key(words)
        if key[0] not in Config.model_fields:
            _refuse_if_misspelt(key, given)
            continue
        if words == "topic":
            given = _nested([{"topic": topic.strip()} for topic in text.split(",")], given)
        elif text[0] in "[{" and _takes_structure(key):
            given = read_yaml(text, given)
        for part in reversed(key):
            given = replace(given, value={part: given}, text=None)
        yield given


def from_flags(overrides: dict[str, Any]) -> Given:
    return _nested(overrides, Given(None, Layer.FLAGS, "the command line"))


def _nested(value: Any, source: Given, key: Key = ()) -> Given:
    for flag, flag_key in _FLAGS.items():
        if key == flag_key and source.layer is Layer.FLAGS:
            source = replace(source, origin="--" + flag.replace("_", "-"))
    if isinstance(value, dict):  # None stands for a flag that was not given.
        given = {name: each for name, each in value.items() if each is not None}
        value = {name: _nested(each, source, (*key, name)) for name, each in given.items()}
    elif isinstance(value, list | tuple):
        value = [_nested(each, source, (*key, at)) for at, each in enumerate(value)]
    return replace(source, value=value, text=value if isinstance(value, str) else None)


def _key(words: str) -> Key:
    return tuple(int(part) if part.isdecimal() else part for part in words.split("__"))


def _words(name: str) -> str:
    return name.removeprefix(_PREFIX).lower()


def _weakest_first(name: str) -> tuple[bool, list[str]]:
    """A list comes before its entries, entry 2 before entry 10, and a flag's name wins."""
    key = _FLAGS.get(_words(name)) or _key(_words(name))
    return len(key) > 1 and _words(name) in _FLAGS, [str(part).zfill(9) for part in key]


def _refuse_if_misspelt(key: Key, given: Given) -> None:
    """Other software sets CPSTREAM_PORT and the like, so most unknown names are let be."""
    names = ["__".join(map(str, each)).upper() for each in every_key(Config)]
    written = given.origin.removeprefix(_PREFIX)
    meant = next((name for name in names if name.replace("__", "_") == written), None)
    if meant or len(key) > 1:
        meant = meant or nearest(written, names)
        advice = f"; did you mean {_PREFIX}{meant}?" if meant else ""
        raise refusal(Mistake(given, (), f"there is no such setting{advice}"))


def _takes_structure(key: Key) -> bool:
    """Whether the key holds a list or section. Elsewhere, as in a password, `[` is only text."""
    annotation: Any = Config
    for part in key:
        if section := section_of(annotation):
            annotation = keys_of(section).get(str(part))
        else:
            annotation = item_of(annotation) or entry_of(annotation)
    if annotation is None or Any in alternatives(annotation):
        return False
    return bool(section_of(annotation) or item_of(annotation) or entry_of(annotation))
