"""Finds the channels of a recording, in Digital RF or SigMF, and the antenna that each is."""

import functools
import re
from collections.abc import Callable
from pathlib import Path

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.level0.channel import PROPERTIES, Channel
from rxstream.storage.level0.sigmf_channel import META_SUFFIX, SigmfChannel

AnyChannel = Channel | SigmfChannel


def channel_names(site: Site) -> list[str]:
    """The folder of each antenna."""
    return list(site.array.channels) or [f"antenna{antenna}" for antenna in range(site.antenna_count)]


def _natural_key(name: str) -> list[str | int]:
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(re.split(r"(\d+)", name))]


def find_channels(path: Path) -> dict[str, Callable[[], AnyChannel]]:
    """By name, in natural order; each is opened when it is called. ``path`` is a folder, or one SigMF file."""
    found: dict[str, Callable[[], AnyChannel]] = {}
    metadata = (
        [path.with_suffix(META_SUFFIX)] if path.suffix in (META_SUFFIX, ".sigmf-data") else path.glob(f"*{META_SUFFIX}")
    )
    found |= {file.stem: functools.partial(SigmfChannel, file) for file in metadata}
    found |= {file.parent.name: functools.partial(Channel, file.parent) for file in path.glob(f"*/{PROPERTIES}")}
    return {name: functools.cache(found[name]) for name in sorted(found, key=_natural_key)}


def assign_antennas(folder: Path, site: Site) -> dict[AnyChannel, dict[int, int]]:
    """For each channel in use, the antenna on each of its subchannels in use.

    By name; or else, if there is one for each antenna, channels in natural order and then their subchannels.
    """
    if not folder.exists():
        raise UserError(f"{folder}: no such folder; give the folder that holds the Digital RF channels")
    found = find_channels(folder)
    if not found:
        cure = "give the folder above it" if (folder / PROPERTIES).exists() else "give the folder that holds them"
        raise UserError(f"{folder}: holds no Digital RF channels (folders with a {PROPERTIES}) and no SigMF; {cure}")
    inputs = [(name, 0) for name in channel_names(site)]
    is_named = "antenna0" in found and found["antenna0"]().subchannels == 1
    if not is_named or site.array.channels:
        names = [name for name in site.array.channels or found if name in found]
        others = [(name, subchannel) for name in names for subchannel in range(found[name]().subchannels)]
        inputs = others if len(others) == site.antenna_count else inputs
    wanted = {antenna: source for antenna, source in enumerate(inputs) if site.array.mask[antenna]}
    if missing := [name for name, _ in wanted.values() if name not in found]:
        raise UserError(
            f"{folder}: channel {', '.join(missing)} is missing (it has {', '.join(found)}); "
            f"restore it, or mask that antenna or name the channels in {site.source}"
        )
    antennas: dict[AnyChannel, dict[int, int]] = {}
    for antenna, (name, subchannel) in wanted.items():
        antennas.setdefault(found[name](), {})[subchannel] = antenna
    return antennas
