"""What the product offers, read from the code: for each kind, items by the thing they belong to."""

import dataclasses
import importlib
import inspect
import re
import urllib.request
from typing import get_args

import typer.main

from cpstream.alarms.events import Event
from cpstream.alarms.finding import What
from cpstream.cli.main import app
from cpstream.config.channels import BuiltInChange, ChannelSettings
from cpstream.config.fields import every_key
from cpstream.config.http import Http
from cpstream.config.schema import Config
from cpstream.models.catalog import BUILT_IN
from cpstream.status.backend import ChannelState
from cpstream.web.access import Access
from cpstream.web.api import Api
from tests.web.staged import Staged, serving


def python_names():
    offered = {}
    for name in ("cpstream", "cpstream.plugin", "cpstream.conformance"):
        module = importlib.import_module(name)
        for item in module.__all__:
            thing, members = getattr(module, item), []
            if dataclasses.is_dataclass(thing):
                members = [field.name for field in dataclasses.fields(thing)]
            elif inspect.isfunction(thing):
                members = list(inspect.signature(thing).parameters)
            elif getattr(thing, "_is_protocol", False):
                members = [it for it in vars(thing) if not it.startswith("_")]
            offered[f"{name}.{item}"] = members
    return offered


def commands(command=None, name="cpstream"):
    command = command or typer.main.get_command(app)
    flags = [flag for it in command.params for flag in it.opts if flag.startswith("-")]
    offered = {name: flags} if flags else {}
    for word, inner in getattr(command, "commands", {}).items():
        offered |= commands(inner, f"{name} {word}")
    return offered


def config_keys():
    offered = {}
    for head, *rest in every_key(Config):
        key = ".".join(part for part in rest if part != 0)
        own = offered.setdefault(head, [])
        if key and not (head == "rules" and rest[1] in ChannelSettings.model_fields):
            own.append(key)
    return offered


def model_keys():
    modules = {name: f"cpstream.models.{it[0]}.options" for name, it in BUILT_IN.items()}
    return {
        name: list(importlib.import_module(module).Options.model_fields)
        for name, module in modules.items()
    }


def event_fields():
    return {"event": [field.alias or name for name, field in Event.model_fields.items()]}


def values():
    reasons = {it for part in get_args(What) for it in get_args(part)} - {"changed", "pictured"}
    return {
        "change": list(get_args(BuiltInChange)),
        "reason": [*reasons, "further_change", "dismissed"],
        "state": list(get_args(ChannelState)),
    }


def api_routes():
    offered = {}
    for route in Api(Staged(), Access(Http())).routes():
        path, _, actions = route.path.partition("{action:")
        offered |= {f"{route.method} {path}{it}": [] for it in actions.rstrip("}").split("|")}
    return offered


def metrics():
    backend = Staged(["a"], alarmed=["a"])
    backend.counts.plugin_errors["p"] = backend.counts.outbox_backlog["mqtt"] = 1
    backend.counts.refits["bms", "ok"] = 1
    with serving(backend) as address:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = direct.open(f"http://{address}/metrics").read().decode()
    offered = {}
    for name, labels in re.findall(r"^(cpstream_\w+)(\{.*\})? ", text, re.MULTILINE):
        offered[name] = re.findall(r'(\w+)="', labels)
    return offered


SECTIONS = {
    "Python": python_names,
    "Commands": commands,
    "Config keys": config_keys,
    "Model keys": model_keys,
    "Event fields": event_fields,
    "Values": values,
    "Routes": api_routes,
    "Metrics": metrics,
}
