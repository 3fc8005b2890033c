"""``rxstream config``."""

import json
import logging
from pathlib import Path

import click

from rxstream.cli.options import config_option, json_option

logger = logging.getLogger(__name__)


@click.command("config")
@config_option
@click.option("--toml", "as_toml", is_flag=True, help="Print every setting as a TOML site file.")
@click.option("--link", metavar="NAME", help="Describe this transmitter's link as a site of its own.")
@json_option
def config_command(config: Path, link: str | None, as_toml: bool, as_json: bool) -> None:
    """Check a site file, and show what follows from it."""
    import tomli_w

    from rxstream.config import load_site
    from rxstream.config.elements import read_elements
    from rxstream.stream.endpoints import daemon_names, endpoint

    site = load_site(config)
    if site.code.missing:
        logger.warning("%s: can image but not decode, since %s", config, site.code.missing)
    if link is not None:
        site = site.links(link)[link]
    if as_toml:
        click.echo(tomli_w.dumps(site.resolved()), nl=False)
        return
    derived = {
        "antennas": site.antenna_count,
        "antennas_in_use": sum(site.array.mask),
        "wavelength_m": site.wavelength_m,
        "chips": site.code.chip_count,
        "samples_per_chip": site.samples_per_chip,
        "scan_seconds": site.scan_samples / site.sample_rate_hz,
        "integration_seconds": site.integration_seconds,
        "doppler_bins": site.doppler_bins,
        "doppler_bin_hz": site.sample_rate_hz / site.scan_samples,
        "gate_km": site.gate_km,
        "furthest_path_km": site.gate_km * (site.decode.gates - 1 - site.decode.lead_gates),
        "level0_gb_per_hour": 4 * site.antenna_count * site.sample_rate_hz * 3600 / 1e9,
    }
    if site.beacon:
        element_sets = len(read_elements(site.beacon.tle_file, site.beacon.satellite))
        derived = {name: derived[name] for name in ("antennas", "level0_gb_per_hour")} | {"element_sets": element_sets}
    if site.link:
        derived["links"] = 1 + len(site.link)
    endpoints = {name: endpoint(site, name) for name in daemon_names(site)} if site.radio else {}
    if as_json:
        click.echo(json.dumps({"derived": derived, "endpoints": endpoints, "site": site.resolved()}))
        return
    lines = {name: f"{value:.6g}" for name, value in derived.items()} | endpoints
    click.echo("\n".join(f"{name:<22}{value}" for name, value in lines.items()))
