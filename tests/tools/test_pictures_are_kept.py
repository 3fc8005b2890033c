import json

import click
import pytest

from rxstream.cli.main import rxstream as top_command
from rxstream_tools.options import free_picture
from tests.support.commands import rxstream

#: These refuse a picture that exists, as they do any file.
REFUSING = {"flow", "riometer", "tomography"}


def commands_below(group):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield from commands_below(command) if isinstance(command, click.Group) else [command]


def test_every_command_with_overwrite_keeps_a_picture_without_it():
    options = {command.name: {own.opts[0]: own for own in command.params} for command in commands_below(top_command)}
    drawing = {name: own for name, own in options.items() if {"--plot", "--overwrite"} <= own.keys()}
    assert {"tec", "events", "trace"} <= drawing.keys()
    for name, own in drawing.items():
        assert (own["--plot"].callback is free_picture) != (name in REFUSING), name


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_picture_that_exists_is_replaced_only_if_asked(tmp_path, caplog, overwrite):
    old, taken, free = (tmp_path / name for name in ("code.svg", "code-2.svg", "code-3.svg"))
    for path in (old, taken):
        path.write_text("mine")
    shown = rxstream("code", "--seed", 1, "--length", 100, "--json", "--plot", old, *["--overwrite"] * overwrite)[0]
    assert json.loads(shown)["picture"] == str(old if overwrite else free)
    assert (old.read_text() == "mine", free.exists(), f"the picture is {free}" in caplog.text) == (not overwrite,) * 3
    assert taken.read_text() == "mine"
