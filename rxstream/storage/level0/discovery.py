"""Finds the channels of a recording, in Digital RF or SigMF, and the antenna that each is."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.level0.channel import Channel, data_files
from rxstream.storage.level0.properties import OLD_PROPERTIES, PROPERTIES
from rxstream.storage.level0.sigmf_channel import SigmfChannel
from rxstream.storage.level0.sigmf_files import find_sigmf
from rxstream.storage.level0.subfolders import names_in

AnyChannel = Channel | SigmfChannel

#: The folder in which the recorder keeps what it cannot use.
SET_ASIDE = "set-aside"
_COPY_WORDS = re.compile(r"^copy of |(?:[-_. (]+(?:copy|bak|backup|old|orig|saved?)(?![a-z]).*| ?\(\d+\)|~)$", re.I)


def channel_names(site: Site) -> list[str]:
    """The folder of each antenna."""
    return list(site.array.channels) or [f"antenna{antenna}" for antenna in range(site.antenna_count)]


def _natural_key(name: str) -> list[str | int]:
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(re.split(r"(\d+)", name))]


def is_channel(folder: Path) -> bool:
    """Whether this is a Digital RF channel. The old name of its properties file is also Digital Metadata's."""
    return os.path.isfile(folder / PROPERTIES) or (  # noqa: PTH113 (Path.is_file raises in another user's folder)
        os.path.isfile(folder / OLD_PROPERTIES) and any(data_files(folder))  # noqa: PTH113
    )


def find_channels(path: Path, named: Collection[str] = ()) -> dict[str, Callable[[], AnyChannel]]:
    """By name, in natural order or that of a SigMF collection; each is opened when it is called.

    ``path`` is a folder, one channel or a SigMF file. Copies of a channel are left out, unless ``named``.
    """
    if is_channel(path):
        return {path.resolve().name: functools.cache(functools.partial(Channel, path, recover=True))}
    sigmf = find_sigmf(path)
    found: dict[str, Callable[[], AnyChannel]] = {
        file.stem: functools.partial(SigmfChannel, file, sigmf.locate) for file in sigmf.paths
    }
    found |= {
        name: functools.partial(Channel, path / name, recover=True)
        for name in names_in(path)
        if not name.startswith((".", SET_ASIDE)) and is_channel(path / name)
    }
    if sigmf.is_ordered:
        return {name: functools.cache(opener) for name, opener in found.items()}
    names = [name for name in found if name in named or not _is_copy(name, found)]
    return {name: functools.cache(found[name]) for name in sorted(names, key=_natural_key)}


def _is_copy(name: str, names: Collection[str]) -> bool:
    """Whether a name is another channel's with a word such as "copy", or ``antennaN`` with anything more."""
    if re.match(r"antenna\d+\D", name) and any(re.fullmatch(r"antenna\d+", other) for other in names):
        return True
    original = _COPY_WORDS.sub("", name)
    return original != name and original in names


def assign_antennas(folder: Path, site: Site) -> dict[AnyChannel, dict[int, int]]:
    """For each channel in use, the antenna on each of its subchannels in use.

    By name; or else, if there is one for each antenna, channels in natural order and then their subchannels.
    """
    if not folder.exists():
        raise UserError(f"{folder}: no such folder; give the folder that holds the Digital RF channels")
    found = {} if is_channel(folder) else find_channels(folder, site.array.channels)
    if not found:
        if archives := sorted(folder.glob("*.sigmf")):
            raise UserError(f"{folder}: holds SigMF archives; give one of them, such as {archives[0].name}")
        cure = "give the folder above it" if is_channel(folder) else "give the folder that holds them"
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
    _refuse_parts(folder, [channel for channel in antennas if isinstance(channel, SigmfChannel) and channel.captures])
    return antennas


def _refuse_parts(folder: Path, channels: list[SigmfChannel]) -> None:
    """The files of a recording that was split in time may be as many as the antennas."""
    extents = sorted((channel.captures[0].start_sample, channel.captures[-1].stop_sample) for channel in channels)
    if len(extents) > 1 and all(earlier[1] <= later[0] for earlier, later in itertools.pairwise(extents)):
        raise UserError(
            f"{folder}: its SigMF recordings follow one another, so they are not antennas; give one of them"
        )
