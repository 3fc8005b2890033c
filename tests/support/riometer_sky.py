"""Two weeks of noise levels with known absorption, as Level 2 files. It shares no arithmetic with the riometer.

Only the columns of ``integrations`` and the rows' ``snr_db`` are written; the other columns of rows stay empty.
"""

import shutil
from datetime import UTC, datetime

import h5py
import numpy as np

from rxstream.storage.level2 import LEVEL2
from rxstream.storage.metadata import describe
from tests.support.sites import small_site

START_S, DAYS = 1_606_780_800, 14
RECEIVER_SHARE = 0.05
#: (hour of the peak, dB, minutes of rise, minutes of decay). The first is the one to recover.
EVENTS = (
    *((200.5, 1.0, 15, 40), (29, 2.5, 2, 45), (54, 0.5, 30, 60), (77, 0.8, 5, 30), (102, 0.6, 120, 200)),
    *((152, 1.6, 3, 50), (174, 0.4, 20, 40), (223, 1.8, 10, 70), (271, 0.7, 8, 35), (318, 1.2, 4, 25)),
)
#: (hour of the peak, minutes of width, peak SNR in dB, cells within one sigma), each during an event.
AURORAS = ((200.6, 20, 20, 2), (29.4, 8, 22, 12), (223.2, 10, 14, 16))
#: (from hour, to hour, dB): two that last, and one within the 1 dB event.
INTERFERENCE = ((63, 66, 0.6), (250, 250.7, 4), (201.1, 201.2, 0.4))
OUTAGE_HOURS = ((40.3, 47.6), (130, 130.2), (232, 243))
#: (from hour, to hour, the antennas of the radio that is away)
ABSENCES = ((88, 91, [0, 1]), (260, 300, [4, 5]))
CALIBRATION_HOUR, NEW_MAGNITUDES = 120.25, (1.05, 1.3, 0.85, 1.0, 1.2, 0.95)
#: The feeds' true power gains, which the site's magnitudes undo only roughly.
FEED_GAINS = np.array([1.1, 1.6, 0.62, 1.05, 1.0, 0.7])


def absorption_db(time_s):
    minutes = (np.asarray(time_s, float) - START_S) / 60
    total_db = np.zeros_like(minutes)
    for hour, peak_db, rise, decay in EVENTS:
        since = minutes - 60 * hour
        total_db += peak_db * np.exp(-0.5 * np.minimum((since / np.where(since < 0, rise, decay)) ** 2, 100))
    return total_db


def sidereal_hours(time_s, longitude_deg=10):
    """The almanac's linear formula, from noon on 1 January 2000."""
    return (18.697374558 + 24.06570982441908 * (time_s - 946_728_000) / 86_400 + longitude_deg / 15) % 24


def sky_power(hours):
    """With a mean of 1, and the Galaxy passing twice."""

    def shape(hours):
        angle = 2 * np.pi * hours / 24
        return 1 + 0.7 * np.exp(5 * (np.cos(angle - 5.2) - 1)) + 0.2 * np.exp(12 * (np.cos(angle - 1.4) - 1))

    return shape(hours) / shape(np.arange(0, 24, 0.1)).mean()


def write_weeks(folder, seed=1, step_s=1, days=DAYS, file_hours=1):
    """An output folder, with an integration every ``step_s``. Longer files are quicker to write."""
    rng, changed_s = np.random.default_rng(seed), round(START_S + 3600 * CALIBRATION_HOUR)
    entry = {"valid_from": datetime.fromtimestamp(changed_s, UTC), "magnitude": NEW_MAGNITUDES, "phase_deg": [0] * 6}
    site = small_site(calibration={"entries": [entry]})
    template = folder / ".template"
    folder.mkdir(parents=True, exist_ok=True)
    with h5py.File(template, "w") as file:
        file.attrs.update(describe(site, "simulated"))
        LEVEL2.write(file, site, datetime.fromtimestamp(START_S, UTC), [])
    # The gain wanders by 0.02 dB over hours, as with temperature.
    drift_db = rng.normal(0, 0.025, 4 * days + 1)
    for hour in range(0, 24 * days, file_hours):
        time_s = START_S + np.arange(3600 * hour, 3600 * (hour + file_hours), step_s)
        for first, last in OUTAGE_HOURS:
            time_s = time_s[~_during(time_s, first, last)]
        if len(time_s):
            columns = _columns(site, time_s, changed_s, rng)
            columns["integrations/noise"] *= 10 ** (_between(drift_db, (time_s - START_S) / 21_600) / 10)
            path = folder / LEVEL2.relative_path(site, datetime.fromtimestamp(START_S + 3600 * hour, UTC))
            path.parent.mkdir(parents=True, exist_ok=True)
            with h5py.File(shutil.copy(template, path), "r+") as file:
                for name, values in columns.items():
                    dataset = file[name]
                    dataset.resize(values.shape)
                    dataset[:] = values
    template.unlink()


def _between(knots, place):
    return np.interp(place, np.arange(len(knots)), knots)


def _during(time_s, first_hour, last_hour):
    return (START_S + 3600 * first_hour <= time_s) & (time_s < START_S + 3600 * last_hour)


def _columns(site, time_s, changed_s, rng):
    sky = (1 - RECEIVER_SHARE) * sky_power(sidereal_hours(time_s)) * 10 ** (-absorption_db(time_s) / 10)
    power = sky + RECEIVER_SHARE
    bursts = [(first, last, 10 ** (level_db / 10) - 1) for first, last, level_db in INTERFERENCE]
    first_hour, last_hour = (time_s[[0, -1]] - START_S) / 3600
    for first in rng.uniform(first_hour, last_hour, rng.poisson(2 * (last_hour - first_hour))):
        bursts.append((first, first + 10 ** rng.uniform(0, 2.5) / 3600, 10 ** rng.uniform(-1.3, 1)))
    for first, last, added in bursts:
        power[_during(time_s, first, last)] += added
    clutter, row_count, snr_db = _echoes(site, time_s, rng)

    used = np.ones((len(time_s), site.antenna_count), bool)
    for first, last, antennas in ABSENCES:
        used[np.ix_(_during(time_s, first, last), antennas)] = False
    magnitudes = np.where((time_s < changed_s)[:, None], site.array.feed_magnitude, NEW_MAGNITUDES)
    gain = (used * FEED_GAINS / magnitudes**2).sum(axis=1) / used.sum(axis=1)
    # Neighbouring gates share their chips, so about half of the noise cells count.
    looks = site.decode.noise_gates * site.doppler_bins * site.decode.scans * used.sum(axis=1) / 2
    return {
        "integrations/start_sample": time_s * site.sample_rate_hz,
        "integrations/noise": 5e7 * gain * power * (1 + clutter) * rng.gamma(looks) / looks,
        "integrations/antennas_used": used.sum(axis=1),
        "integrations/calibration_from": np.where(time_s < changed_s, 0, changed_s),
        "integrations/cleaned": np.zeros(len(time_s), np.uint8),
        "integrations/doubtful_snr": np.zeros(len(time_s)),
        "integrations/row_count": row_count,
        "data/snr_db": snr_db,
    }


def _echoes(site, time_s, rng):
    """Clutter over the noise, and the cells that pass the cutoff: fading patches, wider-skirted than Gaussians."""
    rank = np.arange(200) + 0.5
    meteors = np.where(rng.random(len(time_s)) < 0.3, 10 ** rng.uniform(0.5, 3, len(time_s)), 0)
    patches = [(np.arange(len(time_s)), meteors)]
    for hour, width_minutes, peak_db, cells in AURORAS:
        apart = (time_s - START_S - 3600 * hour) / (60 * width_minutes)
        lit = np.flatnonzero(np.abs(apart) < 3.5)
        patch = np.outer(10 ** (peak_db / 10) * np.exp(-(apart[lit] ** 2) / 2), (1 + rank / (12 * cells)) ** -6)
        fading = rng.gamma(site.decode.scans, 1 / site.decode.scans, patch.shape)
        patches.append((np.repeat(lit, len(rank)), (patch * fading).ravel()))
    owner, snr = map(np.concatenate, zip(*patches, strict=True))
    clutter = np.bincount(owner, snr) / site.scan_samples * rng.normal(1, 0.05, len(time_s))
    snr /= 1 + clutter[owner]
    kept = np.flatnonzero(snr >= 10 ** (site.decode.snr_cutoff_db / 10))
    kept = kept[np.argsort(owner[kept], kind="stable")]
    return clutter, np.bincount(owner[kept], minlength=len(time_s)), 10 * np.log10(snr[kept])
