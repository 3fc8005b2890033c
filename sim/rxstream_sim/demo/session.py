"""Runs the demo site, prints a line a second, and ends with the picture and the score."""

import dataclasses
import itertools
import json
import logging
import shutil
import time
from pathlib import Path
from typing import Any

import click
import numpy as np

from rxstream.config import Site, load_site
from rxstream.daemons.supervisor import Supervisor
from rxstream.errors import UserError
from rxstream.operations.status import read_status
from rxstream.operations.status_interference import interferer_line, interferers
from rxstream.products import Echoes, RangeDopplerMap
from rxstream.resources import bundled
from rxstream.stream.subscriber import Subscriber
from rxstream.timebase import to_datetime
from rxstream_sim.demo.picture import MAPPED_INTEGRATIONS, save_picture
from rxstream_sim.demo.score import format_scores, score
from rxstream_sim.sky import load_sky, site_sky, truth_rows, write_truth

logger = logging.getLogger(__name__)

#: Long enough for radios to set their time on a slow machine.
_SILENCE_LIMIT_S = 90


@dataclasses.dataclass
class _Watched:
    """The seconds that were shown, their lag behind the sky, and the latest maps by their start."""

    echoes: list[Echoes] = dataclasses.field(default_factory=list)
    lags_s: list[float] = dataclasses.field(default_factory=list)
    maps: dict[int, RangeDopplerMap] = dataclasses.field(default_factory=dict)

    def add_map(self, latest: RangeDopplerMap) -> None:
        self.maps[latest.start_sample] = latest
        # Twice as many as are drawn, because a map comes before its echoes.
        if len(self.maps) > 2 * MAPPED_INTEGRATIONS:
            del self.maps[min(self.maps)]


def run_demo(seconds: int, out: Path | None, sky: Path | None, port: int | None, as_json: bool) -> None:
    if sky:
        load_sky(sky)
    site = _lay_out_site(out, sky or bundled("configs") / "noisy-sky.toml")
    logger.info("starting the daemons; the first start ever compiles their loops, which takes about a minute")
    with Supervisor(site) as supervisor, Subscriber(site, "level2") as level2, Subscriber(site, "map") as maps:
        click.echo(f"Live page: {supervisor.start_monitor(port)}", err=as_json)
        supervisor.start_consumers()
        site = _started_now(site) if sky else site
        supervisor.start_radios()
        watched = _watch(site, supervisor, (level2, maps), seconds, as_json)
    if not watched.echoes or not watched.maps:
        logger.info("stopped before the first whole second")
        return
    counters = [status["counters"] for status in supervisor.statuses.values()]
    blocks_lost = sum(counts.get("lost_messages", 0) + counts.get("late_blocks", 0) for counts in counters)
    found = interferers(read_status(site, "decode", supervisor.statuses.get("decode")))
    _conclude(site, watched, found, blocks_lost, as_json)


def _lay_out_site(out: Path | None, sky: Path) -> Site:
    """The demo runs from its own copy of the site file, which `rxstream process` can then be given."""
    names = (Path("rxstream-demo" + (f"-{number}" if number > 1 else "")) for number in itertools.count(1))
    folder = out or next(name for name in names if not name.exists())
    folder.mkdir(parents=True, exist_ok=True)
    ours = ("site.toml", "demo-sky.toml", "level0", "level1", "level2", "truth.csv", "demo.png")
    if taken := [name for name in ours if (folder / name).exists()]:
        raise UserError(f"{folder}: already holds {taken[0]}; give --out a new or empty folder")
    shutil.copyfile(sky, folder / "demo-sky.toml")
    settings = (bundled("configs") / "demo.toml").read_text()
    settings += "\n[retention]\nwarn_days = 0  # the demo stops long before a disk fills\n"
    (folder / "site.toml").write_text(settings.replace('directory = "data"', 'directory = "."'))
    return load_site(folder / "site.toml")


def _started_now(site: Site) -> Site:
    """The radios read the site file only when they start, so this is in time for them."""
    settings = site.source.read_text().replace('"demo-sky.toml"', f'"demo-sky.toml", start = {round(time.time())}')
    site.source.write_text(settings)
    return load_site(site.source)


def _watch(
    site: Site, supervisor: Supervisor, subscribers: tuple[Subscriber, Subscriber], seconds: int, as_json: bool
) -> _Watched:
    level2, maps = subscribers
    watched, heard_at = _Watched(), time.monotonic()
    while len(watched.echoes) < seconds and not supervisor.interruptions:
        supervisor.tend(0)
        for echoes in (message.body for message in level2.receive(0.1) or ()):
            # The radios join one by one, and the first second lacks the samples before it.
            if watched.echoes or (echoes.scans_used, echoes.antennas_used) == (site.decode.scans, site.antenna_count):
                heard_at = time.monotonic()
                watched.echoes.append(echoes)
                watched.lags_s.append(
                    time.time() - (echoes.start_sample + site.integration_samples) / site.sample_rate_hz
                )
                click.echo(_line(site, echoes, watched.lags_s[-1]), err=as_json)
        for message in maps.receive(0) or ():
            watched.add_map(message.body)
        if time.monotonic() - heard_at > _SILENCE_LIMIT_S:
            raise UserError(f"no whole second came for {_SILENCE_LIMIT_S} s; see the daemons' messages above")
    return watched


def _line(site: Site, echoes: Echoes, lag_s: float) -> str:
    line = f"{to_datetime(echoes.start_sample, site.sample_rate_hz):%H:%M:%S}  {len(echoes):4d} cells"
    placed = np.flatnonzero(echoes.valid)
    if len(placed):
        best = placed[echoes.snr_db[placed].argmax()]
        line += (
            f"  strongest {echoes.snr_db[best]:4.1f} dB at {echoes.latitude[best]:6.2f}, {echoes.longitude[best]:7.2f},"
            f" {echoes.altitude[best]:5.1f} km"
        )
    return f"{line}  scans {echoes.scans_used}/{site.decode.scans}  lag {lag_s:.2f} s"


def _conclude(site: Site, watched: _Watched, found: list[dict[str, Any]], blocks_lost: int, as_json: bool) -> None:
    folder, first, last = site.output.directory, watched.echoes[0].start_sample, watched.echoes[-1].start_sample
    truth = truth_rows(site_sky(site), site, first, last + site.integration_samples)
    write_truth(truth, folder / "truth.csv")
    scores = score(site, watched.echoes, truth)
    named = [interferer_line(entry) for entry in found]
    save_picture(site, watched.echoes, watched.maps, truth, named, folder / "demo.png")
    whole_scans = (last - first) // site.scan_samples + site.decode.scans
    summary: dict[str, Any] = {
        "seconds": len(watched.echoes),
        "start": first / site.sample_rate_hz,
        "blocks_lost": blocks_lost,
        "scans_dropped": whole_scans - sum(echoes.scans_used for echoes in watched.echoes),
        "worst_lag_s": max(watched.lags_s),
        "errors": [dataclasses.asdict(kind_score) for kind_score in scores],
        "interferers": found,
        "picture": str(folder / "demo.png"),
        "out": str(folder),
    }
    if as_json:
        click.echo(json.dumps(summary))
        return
    click.echo(f"\n{format_scores(scores)}\n")
    if named:
        click.echo("\n  ".join(["Interference:", *named]) + "\n")
    click.echo(
        "{seconds} s: {blocks_lost} blocks lost, {scans_dropped} scans dropped, worst lag {worst_lag_s:.2f} s".format(
            **summary
        )
    )
    click.echo("Picture: {picture}\nLevels 0 to 2, the site file and the truth: {out}".format(**summary))
