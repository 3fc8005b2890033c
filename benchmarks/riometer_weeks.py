"""Writes two simulated weeks of noise levels, and scores the riometer against their truth.

python -m benchmarks.riometer_weeks DIR [SEED]
"""

import sys
import time
from pathlib import Path

import numpy as np

from rxstream_tools.science.riometer import Status, measure_absorption
from tests.support import riometer_sky as sky

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    sky.write_weeks(folder, seed=int(sys.argv[2]) if len(sys.argv) > 2 else 1)
    for share in (sky.RECEIVER_SHARE, 0):
        started_s = time.process_time()
        result = measure_absorption(folder, receiver_share=share)
        spent_s, good = time.process_time() - started_s, result.status == Status.GOOD
        truth_db, peak_s = sky.absorption_db(result.time_s + 30), sky.START_S + 3600 * sky.EVENTS[0][0]
        miss_db = np.abs(result.absorption_db - truth_db)
        event = next(event for event in result.events if event.start_s < peak_s < event.stop_s)
        during = (event.start_s <= result.time_s) & (result.time_s < event.stop_s)
        uncorrected_db = (result.quiet_db - result.stored_db)[np.abs(result.time_s - peak_s) < 150]
        print(
            f"receiver share {share}, {spent_s:.1f} processor seconds\n"
            f"  the 1 dB event: peak {event.peak_db:.3f} +- {event.peak_error_db:.3f} dB, "
            f"worst minute off by {np.nanmax(miss_db[during]):.3f} dB, {event.coverage:.0%} measured; "
            f"{np.median(uncorrected_db):.2f} dB from the stored noise as it is\n"
            f"  all minutes: {good.mean():.1%} good, off by {np.sqrt(np.mean(miss_db[good] ** 2)):.3f} dB rms and "
            f"{miss_db[good].max():.3f} at worst, {np.mean(miss_db[good] < 2 * result.error_db[good]):.1%} within "
            f"two errors; {len(result.events)} events of {len(sky.EVENTS)}"
        )
