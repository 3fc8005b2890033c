import numpy as np

from rxstream_sim.hardware import VirtualClock
from rxstream_sim.sky import Synthesiser, site_sky
from rxstream_sim.sky.timeline import Span
from rxstream_sim.x300.shared_sky import SharedSky, SkyReader
from tests.radio.bench import at
from tests.support.sites import START_S, small_site


def test_a_radio_gets_the_same_bits_whether_the_shared_sky_rests_keeps_up_or_has_moved_on():
    site, clock = small_site(), VirtualClock(START_S)
    sky = site_sky(site)
    shared, whole = SharedSky(sky, site, clock), Synthesiser(sky, site)
    reader = SkyReader(shared, Synthesiser(sky, site, (3, 1)))
    shared.step()
    assert shared.read((3, 1), Span(at(0.1), at(0.2))) is None
    was_shared = []
    for tenths in [*range(25), 1]:
        wanted = Span(at(tenths / 10 + 0.013), at(tenths / 10 + 0.13))
        was_shared.append(shared.read((3, 1), Span(wanted.start, wanted.start + 1)) is not None)
        expected = whole.voltages(wanted.start, wanted.length)[[3, 1]]
        np.testing.assert_array_equal(reader.voltages(wanted.start, wanted.length), expected)
        for _ in range(5):
            clock.sleep(0.02)
            shared.step()
    assert was_shared == [False, *24 * [True], False]
