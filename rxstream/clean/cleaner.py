"""The cleaning step as a whole. docs/cleaning.md gives the method.

Offsets, carriers and bursts go first. Self-clutter is then cancelled in rounds, each of which decodes a cleaner map
and so finds weaker echoes. If the floor that is left comes from one direction, that is nulled, and the rounds are run
again. Every choice depends on the samples and the settings alone, never on the clock.
"""

import dataclasses

import numpy as np

from rxstream.clean.bursts import EchoTest
from rxstream.clean.carriers import CarrierNotch
from rxstream.clean.noise_sources import Nulls, find_noise_sources
from rxstream.clean.rounds import ClutterRounds
from rxstream.clean.scrubber import Scrubber
from rxstream.clean.sighting import DirectionFinder
from rxstream.config import Site
from rxstream.decode import Decoder
from rxstream.decode.detection import detect
from rxstream.decode.looks import Looks
from rxstream.products import Cells, Window


class Cleaner:
    """Cleans and decodes the windows of one site, with its decoder. It remembers nothing between windows."""

    def __init__(self, site: Site, decoder: Decoder) -> None:
        self._site, self._decoder = site, decoder
        links = [site, *(site.model_copy(update={"code": code}) for code in site.other_codes)]
        self._rounds = ClutterRounds(links, [decoder, *map(Decoder, links[1:])])
        self._notch = CarrierNotch(site.sample_rate_hz, site.window_samples)
        codes = [np.repeat(link.chips, link.samples_per_chip) for link in links]
        self._echo_test = EchoTest(codes, site.samples_per_chip, site.decode.decimation)
        self._direction_finder = DirectionFinder(site)

    def decode(self, window: Window, antennas_used: np.ndarray, scan_mask: np.ndarray) -> Cells:
        """As ``Decoder.decode``, from the cleaned samples. The window itself is not changed."""
        site = self._site
        looks = dataclasses.replace(self._decoder.looks(window, antennas_used, scan_mask), exact=False)
        scrubber = Scrubber(site, self._notch, self._echo_test, looks)
        scrubber.scrub()
        cells, echoes = self._cells(window, looks, scrubber)
        sightings = []
        if site.clean.noise_sources and (nulls := find_noise_sources(cells, site.scan_samples)):
            voltages = scrubber.voltages if echoes is None else scrubber.voltages + echoes
            mixed = (nulls.mix * looks.factors.astype(np.complex64)) @ voltages
            nulled = dataclasses.replace(looks, factors=np.ones(len(mixed)), unmix=nulls.unmix)
            cells, sightings = self._cells(window, nulled, scrubber.frozen(mixed), nulls)[0], nulls.sightings
        noise_power = cells.avg_spectra_noise.real / site.scan_samples
        interferers = [
            self._direction_finder.describe(sighting, looks.antennas, noise_power)
            for sighting in scrubber.sightings() + sightings
        ]
        return dataclasses.replace(
            cells.with_interferers(interferers),
            cleaned=1,
            blanked_share=scrubber.blanked_share,
            notched_share=scrubber.notched_share,
        )

    def _cells(
        self, window: Window, looks: Looks, scrubber: Scrubber, nulls: Nulls | None = None
    ) -> tuple[Cells, np.ndarray | None]:
        """Level 1 after the rounds, and the echoes that they took out of the scrubber's voltages."""
        site, outcome = self._site, self._rounds.run(looks, scrubber)
        count, most_doubtful = len(looks.antennas) * len(looks.scans), site.clean.max_doubtful_cells
        noise_share = outcome.noise_share
        if nulls:
            # Of the two usual bands, the weaker is the less likely to hold an echo.
            noise_share *= nulls.noise_share(min(outcome.first_pass.bands.values(), key=lambda band: band.trace().real))
        detection = detect(
            site, outcome.first_pass.power, count, outcome.bands, noise_share, outcome.is_cluttered, most_doubtful
        )
        cells = self._decoder.cells(window, outcome.first_pass, detection)
        return dataclasses.replace(cells, clutter_removed_db=outcome.removed_db), outcome.echoes
