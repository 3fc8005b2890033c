"""Signals near and over full scale, added to a ``HardSky`` and passed through the simulator's wrapping DDC."""

import numpy as np

from rxstream.products.samples import MARGIN_SAMPLES
from rxstream.screen import screen
from rxstream_sim.sky.ddc_wrap import REACH_SAMPLES, wrapped
from tests.support.hard_skies import NOISE_COUNTS, HardSky, Target

FULL_SCALE = 32_767


def tone(band_share, azimuth_deg=20, **options):
    return lambda sky: sky.carrier(0, band_share * sky.site.sample_rate_hz, azimuth_deg, **options)


def bursts(samples, count):
    return lambda sky: sky.lightning(0, count, samples / sky.site.sample_rate_hz)


def direct(sky, later_samples=0, power_db=0):
    """The code, from any bearing and at any fraction of a sample."""
    target = Target(50 + later_samples + sky.rng.random(), 0, sky.rng.uniform(0, 360), 0)
    sky._add_echo(target, power_db + 10 * np.log10(sky.site.scan_samples))


def reflected(later_samples):
    return both(direct, lambda sky: direct(sky, later_samples, sky.rng.uniform(-25, -3)))


def meteor(sky):
    sky.echo(10 * np.log10(sky.site.scan_samples), 17, decay_s=0.1)


def sparks(sky):
    sky.sparks(0)


def noise(sky):
    sky.noise_source(0)


def own_noise(sky):
    """Different on each antenna, as the sky's own noise is."""
    sky.voltages += sky.rng.standard_normal((*sky.voltages.shape, 2)).view(complex)[..., 0]


def both(first, second):
    return lambda sky: (first(sky), second(sky))


def two_tones(sky):
    for share in sky.rng.uniform(-0.5, 0.5, 2):
        sky.carrier(sky.rng.uniform(-20, 0), share * sky.site.sample_rate_hz, sky.rng.uniform(0, 360))


#: Signals that look most like a wrap, while they stay under full scale.
LOOKALIKES = {
    **{f"a tone at {share} of the rate": tone(share) for share in (0, 0.0001, 0.0007, 0.125, 0.25, 0.49, -0.5)},
    "a keyed tone at a quarter of the rate": tone(-0.25, keyed_s=0.013),
    "a tone that sweeps through 0 Hz": tone(-0.01, drift_hz_s=1500),
    "two tones": two_tones,
    "the direct signal": direct,
    "the direct signal and a reflection": reflected(1),
    "the direct signal and a tone near 0 Hz": both(direct, tone(0.0001, 100)),
    "the direct signal and a tone": both(direct, tone(0.031, 100)),
    "the direct signal and a meteor": both(direct, meteor),
    "a meteor": meteor,
    "a fading echo": lambda sky: sky.storm(40, 2, 100, width_hz=20, mean_hz=10, gate_deg=0),
    "sparks": sparks,
    "bursts of 3 samples": bursts(3, 10),
    "lightning": bursts(100, 4),
    "a noise source": noise,
    "each antenna's own noise": own_noise,
}


class StrongSky(HardSky):
    """The signal's peak on the strongest antenna is ``peak`` times full scale. The mixer turns by ``turn_hz``.

    With a peak under 1 the DDC is left out, since noise would still wrap between its samples.
    """

    def __init__(self, site, add_signal, peak, seed=0, turn_hz=0.477):
        super().__init__(site, 0, seed, weak_db=12)
        background, self.voltages = self.voltages, np.zeros_like(self.voltages)
        add_signal(self)
        feeds = np.array(site.array.feed_magnitude) * np.exp(-1j * np.radians(site.array.feed_phase_deg))
        signal = self.voltages * feeds[:, None]
        heard = signal * peak / np.abs(signal).max() + background * feeds[:, None] * NOISE_COUNTS / FULL_SCALE
        turn = np.exp(2j * np.pi * (self.rng.random() + turn_hz * self.time_s))
        # Faded out beyond the window, since a sudden end would ring, and might wrap.
        fade = np.hanning(2 * REACH_SAMPLES)
        fade = np.r_[fade[:REACH_SAMPLES], np.ones(len(turn)), fade[REACH_SAMPLES:]]
        rows = (wrapped(np.pad(row / turn, REACH_SAMPLES, "edge") * fade) * turn for row in heard)
        output = np.array(list(rows)) if peak > 1 else heard
        self.is_wrapped = np.abs(output - heard) > 0.1
        parts = (FULL_SCALE * output)[..., None].view(float)
        self.window.samples[:], self.window.present[:] = np.rint(parts).clip(-FULL_SCALE, FULL_SCALE), True

    def finished(self):
        return self.window

    def scans(self):
        """For each scan, whether it wrapped on any antenna, whether a wrap is decoded, and whether it has a fault."""
        site, verdict = self.site, screen(self.site, self.window)
        antennas, scans = verdict.choose(np.array(site.array.mask))
        starts = MARGIN_SAMPLES + site.scan_samples * np.arange(site.decode.scans)
        length = site.scan_samples + site.decode.gates - 1
        touched = np.array([self.is_wrapped[:, start : start + length].any(axis=1) for start in starts])
        return touched.any(axis=1), touched[:, antennas].any(axis=1) & scans, ~verdict.clean.all(axis=0)
