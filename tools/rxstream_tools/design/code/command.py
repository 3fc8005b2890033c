"""``rxstream code``."""

from pathlib import Path

import click

from rxstream.cli.options import PATH, json_option
from rxstream.errors import UserError
from rxstream_tools.options import check_outputs, count_option, given, number_option, overwrite_option, plot_option


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option("--config", type=PATH, metavar="FILE", help="Take the code of this site file.")
@count_option("--seed", 0, 0, 10**18, "The seed of a new code, as in a site file.")
@count_option("--length", 10_000, 2, 2_000_000, "Chips of a new code.")
@count_option("--search", 1, 1, 10**6, "Try this many seeds from --seed on, and keep the lowest peak sidelobe.")
@number_option("--chip-rate-hz", None, 1, 1e9, "[default: the file's, or 100000]")
@number_option("--waveform-rate-hz", None, 1, 1e10, "[default: the site's, or 8 a chip; 800000 for a waveform file]")
@count_option("--smoothing-samples", None, 1, 9999, "Of the running mean; odd. [default: the file's, or about a chip]")
@number_option("--band-hz", 160_000, 1, 1e10, "Width of the licensed band.")
@count_option("--doppler-bins", 50, 1, 1000, "Of the ambiguity function, on each side of zero.")
@click.option("--write-chips", type=PATH, metavar="FILE", help="Write the chips, one a line.")
@click.option("--write-waveform", type=PATH, metavar="FILE", help="Write one period as complex64, as ICEBEAR does.")
@overwrite_option
@plot_option
@json_option
def code(
    file: Path | None,
    config: Path | None,
    seed: int,
    length: int,
    search: int,
    chip_rate_hz: float | None,
    waveform_rate_hz: float | None,
    smoothing_samples: int | None,
    band_hz: float,
    doppler_bins: int,
    write_chips: Path | None,
    write_waveform: Path | None,
    overwrite: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Make or measure a code, and write its waveform.

    FILE is a waveform, a list of chips or a site file. Without one, the code comes from a seed.
    """
    from rxstream_tools.design.code import measures, report, sources
    from rxstream_tools.output import deliver, write_file

    if file and config:
        raise UserError(f"{file}: and --config both give a code; leave one out")
    if (file or config) and (for_new := given("seed", "length", "search")):
        raise UserError(f"{file or config}: already gives the code; leave out the file or {for_new[0]}")
    check_outputs(overwrite, write_chips, write_waveform, plot if plot in (write_chips, write_waveform) else None)
    if config:
        source = sources.from_site(config)
    elif file:
        source = sources.from_file(file)
    else:
        source = sources.from_seed(measures.best_seed(range(seed, seed + search), length), length)
    waveform = source.waveform(chip_rate_hz, waveform_rate_hz, smoothing_samples)
    survey = report.CodeSurvey(source, waveform, band_hz, doppler_bins)
    if write_chips:
        write_file(write_chips, "".join(f"{chip}\n" for chip in source.chips.tolist()).encode())
    if write_waveform:
        write_file(write_waveform, waveform.file_content())
    written = "\n".join(f"Wrote {path}" for path in (write_chips, write_waveform) if path)
    deliver(survey.result, [*survey.paragraphs(), written], survey.figure(), plot, "code", as_json)
