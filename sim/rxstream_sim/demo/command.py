"""``rxstream demo``."""

from pathlib import Path

import click

from rxstream.cli.options import PATH, json_option, port_option


@click.command()
@click.option("--seconds", type=click.IntRange(1, 3600), default=15, show_default=True, metavar="N", help="How long.")
@click.option("--out", type=PATH, metavar="DIR", help="A new or empty folder. [default: rxstream-demo, numbered]")
@click.option("--sky", type=PATH, metavar="FILE", help="Another sky. Its times count from the radios' start.")
@port_option
@json_option
def demo(seconds: int, out: Path | None, sky: Path | None, port: int | None, as_json: bool) -> None:
    """Run the whole live chain on simulated radios.

    The sky has a carrier, power-line sparks and a loud direct signal. The demo ends with a picture of the map before
    and after cleaning, and with its errors against the truth. The IQ that it records takes 8 MB a second.
    """
    from rxstream_sim.demo.session import run_demo

    run_demo(seconds, out, sky, port, as_json)
