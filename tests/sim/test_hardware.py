"""The simulated X300 must punish naive code as the real one does."""

import numpy as np
import pytest

from rxstream_sim.hardware import simulated_uhd, types
from rxstream_sim.hardware.types import RXMetadataErrorCode as Code
from tests.radio.bench import Bench, fault


def streaming(*faults, cpu_format="sc16"):
    """Two channels, started 0.1 s after the opening, which is 0.4 s after the sky's origin."""
    usrp = simulated_uhd(Bench(*faults).rack).usrp.MultiUSRP()
    usrp.set_rx_subdev_spec(types.SubdevSpec("A:0 B:0"))
    usrp.set_rx_rate(50e3)
    usrp.set_rx_freq(types.TuneRequest(40e6))
    arguments = types.StreamArgs(cpu_format, "sc16")
    arguments.channels = [0, 1]
    streamer, command = usrp.get_rx_stream(arguments), types.StreamCMD(types.StreamMode.start_cont)
    with pytest.raises(RuntimeError, match="stream now"):
        streamer.issue_stream_cmd(command)
    command.stream_now, command.time_spec = False, types.TimeSpec(0.1)
    streamer.issue_stream_cmd(command)
    return usrp, streamer, types.RXMetadata()


def test_opening_zeroes_the_time_claims_the_radio_and_tunes_one_channel():
    rack = Bench().rack
    usrp = simulated_uhd(rack).usrp.MultiUSRP()
    usrp.set_rx_freq(types.TuneRequest(49.5e6))
    assert (usrp.get_time_now().get_real_secs(), usrp.get_rx_num_channels(), usrp.get_rx_freq(1)) == (0, 4, 0)
    with pytest.raises(RuntimeError, match="No devices found"):
        simulated_uhd(rack).usrp.MultiUSRP()
    with pytest.raises(RuntimeError, match="gps_locked"):
        usrp.get_mboard_sensor("gps_locked")


def test_a_slice_is_silently_copied_and_a_wrong_shape_raises():
    _, streamer, metadata = streaming(cpu_format="fc32")
    buffer = np.zeros((2, 600), np.complex64)
    assert streamer.recv(buffer[:, 100:], metadata, 1) == 500 and not buffer.any()
    assert streamer.recv(buffer, metadata, 1) == 600 and 50 < buffer.std() * 32_767 < 200
    with pytest.raises(RuntimeError, match="dimensions"):
        streamer.recv(buffer[0], metadata)
    with pytest.raises(MemoryError):
        streamer.recv(np.zeros((2, 600), np.int16), metadata)


def test_an_overflow_comes_after_a_short_read_and_the_stream_resumes_off_the_grid():
    _, streamer, metadata = streaming(fault("overflow", 0.45))
    buffer, view = np.zeros((2, 4000), np.int32), metadata.time_spec
    assert (streamer.recv(buffer, metadata, 0.01), metadata.error_code) == (0, Code.timeout)
    count = streamer.recv(buffer, metadata, 1)
    assert count in (2500, 2501) and metadata.error_code == Code.none and view.get_real_secs() == 0.1
    assert (streamer.recv(buffer, metadata), metadata.error_code, metadata.out_of_sequence) == (0, Code.overflow, False)
    assert view.to_ticks(50e3) == 5000 + count
    assert streamer.recv(buffer, metadata, 1) == 4000 and view.to_ticks(200e6) % 4000


def test_a_long_read_hides_a_jump_until_the_next():
    _, streamer, metadata = streaming(fault("time_jump", 0.43, samples=77))
    buffer = np.zeros((2, 4000), np.int32)
    stamps = [(streamer.recv(buffer, metadata, 1), metadata.time_spec.to_ticks(50e3)) for _ in range(2)]
    assert stamps == [(4000, 5000), (4000, 9077)]
