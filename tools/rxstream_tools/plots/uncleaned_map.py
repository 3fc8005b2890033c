"""Decodes recorded seconds again without cleaning, for the "before" map of the demo's picture.

The simulator imports none of the receiver's arithmetic, so the demo runs this as a process, as it does the daemons.
"""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from rxstream.config import Site, load_site
from rxstream.products import RangeDopplerMap
from rxstream.stages import DecodeStage
from rxstream.storage.level0.recording import Recording
from rxstream_tools.plots.overview import peak_of

logger = logging.getLogger(__name__)


def uncleaned_peak_map(site: Site, starts: Sequence[int], noise: float) -> RangeDopplerMap:
    """The highest power of each cell in these integrations of the site's Level 0, over ``noise`` in counts squared."""
    site = site.with_changes(clean={"enabled": False})
    stage, maps = DecodeStage(site), []
    for window in Recording(site.output.directory, site, logger.warning).windows(starts):
        if (cells := stage.run(window)[0]) is None:
            raise click.ClickException(f"{site.output.directory}: Level 0 lacks one of the seconds")
        # The map is over its own noise, which the interference has raised.
        own = stage.decoder.last_map(cells.start_sample)
        raised_db = np.float32(10 * np.log10(cells.avg_spectra_noise.real / noise))
        maps.append(dataclasses.replace(own, power_db=own.power_db + raised_db))
    return peak_of(maps)


@click.command()
@click.argument("config", type=Path)
@click.argument("out", type=Path)
@click.argument("noise", type=float)
@click.argument("starts", type=int, nargs=-1, required=True)
def main(config: Path, out: Path, noise: float, starts: tuple[int, ...]) -> None:
    """Write the map's arrays to OUT, a .npz file."""
    np.savez(out, **uncleaned_peak_map(load_site(config), starts, noise).to_arrays())  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
