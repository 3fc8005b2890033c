"""The hard skies that the cleaner is held to. Each is a function that adds to a ``HardSky``, for a site of any size."""

from typing import NamedTuple

import numpy as np

from rxstream import load_site


class Case(NamedTuple):
    spoil: object
    #: The kinds of interferer that must be reported, and no others.
    kinds: tuple = ()
    #: Under self-clutter the weak echoes are 12 dB, and ten false rows are allowed. Otherwise 8 dB, and three.
    has_clutter: bool = False

    @property
    def weak_db(self):
        return 12 if self.has_clutter else 8

    @property
    def most_false_rows(self):
        return 10 if self.has_clutter else 3

    def __add__(self, other):
        def spoil(sky):
            self.spoil(sky)
            other.spoil(sky)

        return Case(spoil, self.kinds + other.kinds, self.has_clutter or other.has_clutter)


def icebear_site(reference_data, antennas=range(10)):
    """ICEBEAR's site with cleaning on, and the waveform that it really transmits."""
    site = load_site(reference_data / "icebear-site.yml").with_changes(
        clean={"enabled": True},
        geolocation={"elevation_model": "geometric"},
        array={"mask": [antenna in antennas for antenna in range(10)]},
    )
    return site, np.fromfile(reference_data / "icebear-code.txt", np.complex64)


def carrier(power_db, band_share, *more, **options):
    return Case(lambda sky: sky.carrier(power_db, band_share * sky.site.sample_rate_hz, *more, **options), ("carrier",))


def interference(name, kind, *arguments, **options):
    return Case(lambda sky: getattr(sky, name)(*arguments, **options), (kind,))


def clutter(name, *arguments, **options):
    return Case(lambda sky: getattr(sky, name)(*arguments, **options), has_clutter=True)


def storm(snr_db, gate_share=0.08, first_share=0.33, **options):
    def spoil(sky):
        gates = sky.site.decode.gates
        sky.storm(snr_db, round(gate_share * gates), round(first_share * gates), **options)

    return Case(spoil, has_clutter=True)


SPARKS, NOISE = interference("sparks", "bursts", 25), interference("noise_source", "noise source", 10)
LIGHTNING = interference("lightning", "bursts", 40)

#: One of each kind.
KINDS = {
    "nothing else": Case(lambda sky: None),
    "a carrier of 0 dB": carrier(0, 0.061725),
    "carriers of 22 and 10 dB": carrier(22, -0.1550365) + carrier(10, 0.0216075, -70),
    "a drifting carrier of 15 dB": carrier(15, 0.025, drift_hz_s=700),
    "a keyed carrier of 22 dB": carrier(22, -0.0045, keyed_s=0.06),
    "DC offsets of 6 dB": interference("offsets", "dc offset", 6),
    "a power line of 25 dB": SPARKS,
    "lightning of 40 dB": LIGHTNING,
    "a noise source of 10 dB": NOISE,
    "an echo of 55 dB": clutter("echo", 55),
    "the direct signal at 50 dB": clutter("direct", 50),
    "an arc of 25 dB in the noise gates": storm(25, 0.015, 0.965),
    "a storm of 20 dB": storm(20),
}
#: Other strengths and directions, and two kinds at once.
VARIANTS = {
    "a carrier of -12 dB": carrier(-12, -0.031, 5),
    "a carrier of 40 dB beside the radar's": carrier(40, 0.0009, 170),
    "a carrier of 30 dB that sweeps": carrier(30, -0.08, -40, drift_hz_s=5000),
    "a DC offset of 20 dB on one antenna": interference("offsets", "dc offset", 20, [4]),
    "a power line of 12 dB": interference("sparks", "bursts", 12, 100, 5e-4, 10),
    "a power line of 38 dB": interference("sparks", "bursts", 38, 360, 2e-4, 75),
    "lightning of 25 dB and 30 ms": interference("lightning", "bursts", 25, 3, 0.03, -20),
    "a noise source of -3 dB": interference("noise_source", "noise source", -3, -75),
    "a noise source of 25 dB": interference("noise_source", "noise source", 25, 160),
    "an echo of 40 dB": clutter("echo", 40, -125),
    "an echo of 65 dB at -330 Hz": Case(
        lambda sky: sky.echo(65, -0.333 * sky.bin_hz * sky.site.doppler_bins), (), True
    ),
    "a meteor of 65 dB": clutter("echo", 65, 17, decay_s=0.1),
    "the direct signal at 70 dB": clutter("direct", 70),
    "a storm of 20 dB in a narrow arc": storm(20, gate_deg=0.1),
    "a storm of 20 dB in 330 gates": storm(20, 0.165),
    "a storm of 10 dB": storm(10),
    "a storm of 28 dB at 150 Hz": storm(28, 0.06, mean_hz=150, width_hz=30),
    "a narrow aurora of 35 dB from one direction": storm(35, 0.02, width_hz=8, gate_deg=0),
    "a broad aurora of 25 dB from one direction": storm(25, 0.04, gate_deg=0),
    "a fading echo of 50 dB": storm(50, 0.0025, width_hz=10, gate_deg=0),
    "a carrier and a power line": carrier(22, 0.061725) + SPARKS,
    "a carrier and lightning": carrier(30, 0.2) + LIGHTNING,
    "a carrier and a noise source": carrier(0, 0.0039) + NOISE,
    "a power line and a noise source": SPARKS + NOISE,
    "DC offsets and an echo": interference("offsets", "dc offset", 6) + clutter("echo", 55),
    "a power line and a meteor": SPARKS + clutter("echo", 60, 17, decay_s=0.2),
    "a weak carrier under the direct signal": carrier(-3, 0.061725) + clutter("direct", 60),
    "a noise source and the direct signal": NOISE + clutter("direct", 55),
    "a carrier and a storm": carrier(10, 0.061725) + storm(20),
    "a power line and a storm": SPARKS + storm(20),
    "a noise source and a storm": NOISE + storm(20),
    "the direct signal and a storm": clutter("direct", 55) + storm(20),
}
