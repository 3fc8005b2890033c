"""``rxstream flow``."""

from pathlib import Path
from typing import Any

import click

from rxstream.cli.options import PATH, json_option, time_option
from rxstream_tools.options import check_outputs, checked_plot_option, count_option, number_option, overwrite_option


@click.command()
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="PATH...")
@number_option("--cell-km", 50, 1, 2000, "Side of a bin on the map.")
@number_option("--seconds", 60, 1, 86_400, "Length of a bin in time.")
@number_option("--min-altitude-km", 80, 0, 2000, "Leave out lower echoes.")
@number_option("--max-altitude-km", 150, 0, 2000, "Leave out higher echoes.")
@count_option("--min-integrations", 5, 2, 10**6, "A link counts in a bin that it sees this often.")
@number_option("--max-dilution", 6, 0.1, 1000, "Leave out a bin whose geometry magnifies errors by more.")
@time_option("--start", "Leave out echoes before this UTC time.")
@time_option("--stop", "Leave out echoes at or after this UTC time.")
@checked_plot_option
@overwrite_option
@json_option
def flow(paths: tuple[Path, ...], plot: Path | None, overwrite: bool, as_json: bool, **settings: Any) -> None:
    """Find the horizontal velocity where two links see one volume.

    PATH is an output folder with links, or the Level 2 files or folders of two or more links.
    """
    from rxstream_tools.output import deliver
    from rxstream_tools.science.flow import FlowSettings, measure_flow
    from rxstream_tools.science.flow.drawing import draw_flow
    from rxstream_tools.science.flow.report import as_values, in_words

    check_outputs(overwrite, plot)
    result = measure_flow(paths, FlowSettings(**settings))
    deliver(as_values(result), in_words(result), draw_flow(result), plot, "flow", as_json)
