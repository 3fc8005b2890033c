"""Lists what users rely on, one fact a line. Run as a script, it prints the list for the rxstream on the path."""

import dataclasses
import enum
import functools
import importlib
import inspect
import typing

import click
from pydantic import BaseModel

from rxstream.cli.main import rxstream
from rxstream.config import Site, load_site
from rxstream.monitor.health import Reports
from rxstream.monitor.metrics import COUNTERS, READINGS
from rxstream.monitor.sky import RecentSky
from rxstream.monitor.web import make_app
from rxstream.resources import bundled
from rxstream.stream.wire import TOPICS

#: A line that ends so is a demand on the user, so it may go away but must not appear.
REQUIRED = " is required"

_SCIENCE = ("aspect", "events", "flow", "rays", "riometer", "tec", "tomography", "winds")
_PUBLIC_MODULES = ("rxstream", "rxstream_sim.sky", *(f"rxstream_tools.science.{name}" for name in _SCIENCE))
_OTHER_NAMES_IN_THE_DOCS = (
    "rxstream.config.load_site",
    "rxstream.radio.Driver",
    "rxstream_tools.science.rays.profile.read_profile",
)


def surface():
    """Each line is a subject, alone or with a colon and one fact about it."""
    site = load_site(bundled("configs") / "demo.toml")
    lines = [*_command_lines("command rxstream", rxstream), *_key_lines("site", Site)]
    lines += [f"route {route.path}" for route in make_app(site, Reports(site), RecentSky(site), ["*"]).routes]
    lines += [f"metric {row[0]}" for row in (*COUNTERS, *READINGS)]
    for topic, kind in TOPICS.items():
        lines.append(f"topic {topic}")
        for name, spec in kind.specs().items() if kind else ():
            lines.append(f"topic {topic}: {spec.group}/{name} {spec.dtype.str} ({' '.join(spec.dims)})")
    names = [f"{module}.{name}" for module in _PUBLIC_MODULES for name in importlib.import_module(module).__all__]
    for path in (*names, *_OTHER_NAMES_IN_THE_DOCS):
        module, _, name = path.rpartition(".")
        lines += _python_lines(path, getattr(importlib.import_module(module), name))
    return set(lines)


def _command_lines(subject, command):
    yield subject
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    for parameter in command.params:
        is_argument = parameter in arguments
        names = [f"argument {arguments.index(parameter)}"] if is_argument else parameter.opts + parameter.secondary_opts
        yield from (f"{subject}: {name}" for name in names)
        if isinstance(parameter.type, click.Choice):
            yield from (f"{subject}: {names[0]} takes {choice}" for choice in parameter.type.choices)
        if parameter.required:
            yield f"{subject}: {names[0]}{REQUIRED}"
    context = click.Context(command)
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from _command_lines(f"{subject} {name}", command.get_command(context, name))


def _key_lines(subject, table):
    yield subject
    for key, field in table.model_fields.items():
        yield f"{subject}: {key}"
        if field.is_required():
            yield f"{subject}: {key}{REQUIRED}"
        for inner in _tables_in(field.annotation):
            yield from _key_lines(f"{subject}.{key}", inner)


def _tables_in(annotation):
    if typing.get_origin(annotation) is None:
        return [annotation] if inspect.isclass(annotation) and issubclass(annotation, BaseModel) else []
    return [table for argument in typing.get_args(annotation) for table in _tables_in(argument)]


def _python_lines(subject, value):
    yield subject
    if not inspect.isclass(value):
        yield from _argument_lines(subject, value) if callable(value) else ()
    elif issubclass(value, enum.Enum):
        yield from (f"{subject}: {name} = {member.value}" for name, member in value.__members__.items())
    else:
        own_classes = [base for base in value.__mro__ if base.__module__.startswith("rxstream")]
        members = {name: member for base in reversed(own_classes) for name, member in vars(base).items()}
        if issubclass(value, BaseModel):
            yield from _key_lines(subject, value) if value is not Site else ()
        elif "__init__" in members or "__new__" in members:
            yield from _argument_lines(subject, value)
        if dataclasses.is_dataclass(value):
            yield from (f"{subject}.{field.name}" for field in dataclasses.fields(value))
        for name, member in members.items():
            if not name.startswith(("_", "model_")):
                is_attribute = isinstance(member, property | functools.cached_property)
                yield from _python_lines(f"{subject}.{name}", None if is_attribute else getattr(value, name))


def _argument_lines(subject, function):
    for place, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        yield f"{subject}: {name}" + (f" at {place}" if argument.kind < argument.VAR_POSITIONAL else "")
        if argument.default is argument.empty and argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{subject}: {name}{REQUIRED}"


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
