"""The ``rxstream sim`` commands. Each imports what it needs when it runs, so that ``--help`` is quick."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import PATH, config_option, json_option, out_option, time_option
from rxstream.cli.progress import progress_bar


@click.group()
def sim() -> None:
    """Simulate what a site would receive."""


@sim.command()
@config_option
@out_option
@click.option("--sky", "sky_file", type=PATH, metavar="FILE", help="The sky file. [default: the site's, or built in]")
@click.option("--seconds", type=float, default=10, show_default=True, metavar="N", help="Length of the recording.")
@time_option("--start", "Its first integration. [default: the sky's start, or 2020-12-13T05:00:00Z]")
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), metavar="N", help="Replaces the sky's seed.")
@click.option("--float", "as_float", is_flag=True, help="Write unrounded complex64 in place of int16 pairs.")
@json_option
def record(
    config: Path,
    out: Path,
    sky_file: Path | None,
    seconds: float,
    start: datetime | None,
    seed: int | None,
    as_float: bool,
    as_json: bool,
) -> None:
    """Write a simulated recording (DIR/level0) and its truth (DIR/truth.csv)."""
    import dataclasses
    import json

    from rich.console import Console
    from rich.progress import Progress

    from rxstream.config import load_site
    from rxstream.timebase import format_sample
    from rxstream_sim.recording import write_recording
    from rxstream_sim.sky import load_sky, site_sky

    site = load_site(config)
    sky = load_sky(sky_file) if sky_file else site_sky(site)
    if seed is not None:
        sky = sky.with_seed(seed)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Simulating", total=None)
        recording = write_recording(
            sky,
            site,
            out,
            seconds,
            start,
            "float32" if as_float else "int16",
            lambda done, total: bar.update(task, completed=done, total=total),
        )
    if recording.clipped_values:
        click.echo(f"rxstream: warning: {recording.clipped_values} values clipped; lower noise.rms_counts", err=True)
    first = format_sample(recording.start_sample, site.sample_rate_hz)
    length_s = recording.integrations * site.integration_samples / site.sample_rate_hz
    if as_json:
        extras = {"start": first, "seconds": length_s, "antennas": site.antenna_count, "seed": sky.seed}
        click.echo(json.dumps(dataclasses.asdict(recording) | extras, default=str))
    else:
        click.echo(f"{recording.level0}: {length_s:g} s of {site.antenna_count} antennas from {first}")
        click.echo(f"{recording.truth}: {recording.truth_rows} rows")


@sim.command()
@click.argument("recording", type=PATH)
@config_option
@click.option("--out", type=PATH, metavar="DIR", help="The output folder. [default: the site's]")
@click.option("--fast", is_flag=True, help="As fast as the chain takes it, and not in real time.")
@click.option("--seconds", type=click.FloatRange(0.001, 1e7), metavar="N", help="Play this much, looping if need be.")
@click.option("--record", is_flag=True, help="Run the recorder too.")
@json_option
def replay(recording: Path, config: Path, out: Path | None, as_json: bool, **options: Any) -> None:
    """Feed a recording to the live chain as if from radios."""
    import json

    from rxstream.config import load_site
    from rxstream_sim.replay import ReplayOptions, replay

    site = load_site(config)
    with progress_bar("Seconds") as progress:
        summary = replay(recording, site, out or site.output.directory, ReplayOptions(**options), progress)
    if as_json:
        click.echo(json.dumps(summary))
        return
    click.echo(f"{summary['seconds']:.1f} s replayed into {summary['out']}")
    for name, counters in sorted(summary["daemons"].items()):
        click.echo(
            f"{name}: "
            + ", ".join(f"{count} {key.replace('_', ' ')}" for key, count in sorted(counters.items()) if count)
        )


@sim.command()
@config_option
@click.option("--sky", "sky_file", type=PATH, metavar="FILE", help="The sky file. [default: the site's, or built in]")
@click.option("--recording", type=PATH, metavar="PATH", help="Loop this recording; the sky then gives only faults.")
@time_option("--start", "Replaces the sky's start, which faults count from. [default: the sky's, or now]")
@click.option("--gpsd/--no-gpsd", default=True, help="Serve a gpsd too, or leave that to a real one.")
@click.option("--typed-faults", is_flag=True, help="Read more faults from standard input, one on each line.")
def x300(config: Path, sky_file: Path | None, start: datetime | None, **options: Any) -> None:
    """Serve the site's X300s on loopback, for the real UHD to open."""
    from rxstream.config import load_site
    from rxstream_sim.sky import Sky, load_sky, site_sky
    from rxstream_sim.sky.builtin import at_site_start
    from rxstream_sim.x300.rehearsal import Rehearsal, RehearsalOptions

    site = load_site(config)
    if sky_file:
        sky = at_site_start(load_sky(sky_file), site)
    else:
        sky = at_site_start(Sky(), site) if options["recording"] else site_sky(site)
    with Rehearsal(site, sky.with_start(start) if start else sky, RehearsalOptions(**options), click.echo) as rehearsal:
        rehearsal.run()
