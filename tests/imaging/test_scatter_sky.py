"""The simulator's layer of independent scatterers, which the imager's benchmark depends on."""

import numpy as np

from tests.sim.witness import decode, doppler_axis_hz, noiseless, small_site


def test_each_scatterer_of_a_layer_has_one_direction_at_every_doppler_shift():
    site = small_site()
    layer = {"altitude_km": 105, "path_km": [1000, 1120], "azimuth_deg": [-10, 10], "doppler_hz": [-200, 200]}
    sky = noiseless(layer=[layer | {"snr_db": 15, "scatterers": 4}])
    delays = np.rint((1015 + 30 * np.arange(4)) / site.gate_km).astype(int)
    spectra = decode(sky, site, delays, scans=30)[..., np.abs(doppler_axis_hz(site)) < 170]
    phases = np.angle((spectra[1] * spectra[0].conj()).mean(axis=1))
    assert np.ptp(phases, axis=1).max() < 0.2
    assert np.ptp(phases[:, 0]) > 1
