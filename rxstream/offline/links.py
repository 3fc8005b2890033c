"""Runs ``process`` and ``image`` once for each link of a site, each into its own output folder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.links import link_folder, link_folders
from rxstream.errors import UserError
from rxstream.offline.cleaning import CleaningChoice
from rxstream.offline.jobs import image_files, process_recording
from rxstream.offline.run import RunOptions, Summary
from rxstream.storage.layout import find_files
from rxstream.storage.level1 import LEVEL1, Level1File


def process_links(
    recording: Path, site: Site, output: Path, options: RunOptions, names: Sequence[str] = ()
) -> dict[str, Summary]:
    """Level 0 to Levels 1 and 2, for the transmitters named or for all."""
    cleaning = CleaningChoice([(link, _output_of(name, site, output)) for name, link in site.links().items()], options)
    return {
        name: process_recording(recording, link, _output_of(name, site, output), options, cleaning)
        for name, link in site.links(*names).items()
    }


def image_links(
    paths: Sequence[Path], site: Site, output: Path, options: RunOptions, names: Sequence[str] = ()
) -> dict[str, Summary]:
    """Level 1 to Level 2, each file by the link that it was decoded for."""
    wanted = site.links(*names)
    if not site.link:
        return {site.transmitter.name: image_files(paths, site, output, options)}
    links, files = site.links(), dict[str, list[Path]]()
    for path in paths:
        for file in _level1_files(path):
            files.setdefault(_link_of(file, links), []).append(file)
    if missing := [name for name in wanted if names and name not in files]:
        raise UserError(f"{paths[0]}: holds no Level 1 of {missing[0]}; make it with rxstream process --link")
    return {
        name: image_files(files[name], link, _output_of(name, site, output), options)
        for name, link in wanted.items()
        if name in files
    }


def _output_of(name: str, site: Site, output: Path) -> Path:
    return output if name == site.transmitter.name else link_folder(output, name)


def _level1_files(path: Path) -> list[Path]:
    """A path that holds none is passed on as it is, for ``image_files`` to refuse."""
    folders = [folder for folder in (path, *link_folders(path)) if (folder / LEVEL1.folder).is_dir()]
    return [file for folder in folders or [path] for file in find_files(folder, LEVEL1.folder)] or [path]


def _link_of(path: Path, links: dict[str, Site]) -> str:
    """The code decides, since a link may have been renamed. ICEBEAR's files have none, and are the first link's."""
    first = next(iter(links))
    try:
        with Level1File(path) as file:
            chips = file.setting("tx_cw_code")
    except UserError:
        # The run itself reports a damaged file.
        return first
    if chips is None or chips.dtype != np.int8:
        return first
    for name, link in links.items():
        if np.array_equal(chips, link.chips):
            return name
    raise UserError(f"{path}: tx_cw_code is that of no link in {links[first].source}; use its own site file")
