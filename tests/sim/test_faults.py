import digital_rf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxstream.errors import UserError
from rxstream_sim.recording import write_recording
from rxstream_sim.sky import Sky, Synthesiser, site_sky
from rxstream_sim.sky.faults import ScriptedFault
from rxstream_sim.sky.gaps import kept_spans
from rxstream_sim.sky.timeline import Span
from tests.radio.bench import Bench, at, fault, voltages
from tests.support.sites import START_S, small_site

SITE = small_site()


def recorded(folder, *faults, site=SITE, sample_type="int16"):
    write_recording(Sky.from_values(dict(site_sky(site)) | {"fault": faults}), site, folder, 1, None, sample_type)
    return digital_rf.DigitalRFReader(str(folder / "level0"))


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(
    ("keys", "is_right"),
    [
        ({"kind": "fill", "value": [5, -9]}, lambda got, _: np.ptp(got.real) == 0 and 9 < abs(got[0]) < 12),
        ({"kind": "padding"}, lambda got, _: np.ptp(got.real) == 0 and abs(got[0]) >= 32_767),
        ({"kind": "dead"}, lambda got, _: not got.any()),
        ({"kind": "clip"}, lambda got, _: np.mean(np.maximum(abs(got.real), abs(got.imag)) == 32_767) > 0.95),
        ({"kind": "noise_only"}, lambda got, clean: 5 < np.std(got - clean(0)) < 50),
        ({"kind": "time_slip", "samples": -3}, lambda got, clean: abs(got - clean(3)).max() < 1.5),
        ({"kind": "phase_step", "degrees": 90}, lambda got, clean: abs(got - 1j * clean(0)).max() < 1.5),
        # A quarter of a turn at 40 MHz, and next to nothing of a sample.
        ({"kind": "delay", "ns": 6.25}, lambda got, clean: abs(got + 1j * clean(0)).max() < 2),
        ({"kind": "delay", "ns": 40_000}, lambda got, clean: abs(got - clean(-2)).max() < 1.5),
    ],
)
def test_a_sample_fault_strikes_its_antenna_and_span_alone(tmp_path, is_live, keys, is_right):
    second = 3 if is_live else 0
    table = {"start_s": second + 0.09, "end_s": second + 0.13, "antennas": [1]} | keys
    if is_live:
        got = voltages(np.concatenate([block.samples for block in Bench(table).run(3.3).blocks], axis=1))[:, :10_000]
    else:
        reader = recorded(tmp_path, table)
        got = np.array([reader.read_vector(at(0), 10_000, name) for name in ("antenna0", "antenna1")])
    synthesiser = Synthesiser(site_sky(SITE), SITE, [0, 1])
    error = abs(got - synthesiser.voltages(at(second), 10_000))
    error[1, 4500:6500] = 0
    assert error.max() < 1.5
    assert is_right(got[1, 4500:6500], lambda ahead: synthesiser.voltages(at(second) + 4500 + ahead, 2000)[1])


def test_losses_become_true_gaps_and_those_of_a_radio_strike_all_its_antennas(tmp_path):
    reader = recorded(
        tmp_path,
        fault("gap", 0.2, samples=7, antennas=[0]),
        fault("packet_loss", 0.4, end_s=0.5, antennas=[2]),
        fault("overflow", 0.6, radio="c"),
    )
    kept = [list(reader.get_continuous_blocks(at(0), at(1) - 1, f"antenna{n}").items()) for n in (0, 1, 3, 5)]
    assert kept == [
        [(at(0), 10_000), (at(0.2) + 7, 39_993)],
        [(at(0), 50_000)],
        [(at(0), 20_000), (at(0.5), 25_000)],
        [(at(0), 30_000)],
    ]


def test_nan_goes_into_the_floats_of_a_site_without_radios(tmp_path):
    site = SITE.from_values(SITE.resolved() | {"radio": []}, SITE.source)
    reader = recorded(tmp_path, fault("nan", 0.5, samples=3), site=site, sample_type="float32")
    assert np.flatnonzero(np.isnan(reader.read_vector(at(0), 50_000, "antenna4"))).tolist() == [25_000, 25_001, 25_002]


@given(st.lists(st.tuples(st.integers(-10, 60), st.integers(1, 30)), max_size=6))
def test_overlapping_gaps_leave_exactly_the_rest(gaps):
    faults = [ScriptedFault("gap", start, start + length, frozenset([0]), 0, "") for start, length in sorted(gaps)]
    kept = [sample for span in kept_spans(faults, 0, Span(0, 50)) for sample in range(*span)]
    assert kept == [sample for sample in range(50) if not any(gap.start <= sample < gap.stop for gap in faults)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (fault("overflw", 1), "did you mean 'overflow'"),
        (fault("phase_step", 1), r"fault\[0\].degrees: is missing"),
        (fault("packet_loss", 1), "samples: is missing"),
        (fault("overflow", 1, samples=5), "samples: means nothing"),
        (fault("gap", 1, ns=5), "ns: means nothing"),
        (fault("gap", 1, end_s=1), "must be later"),
        (fault("gap", 1, samples=0), "1 or more"),
        (fault("gap", 1, end_s=2, samples=1), "contradicts end_s"),
        (fault("gap", 1, radio="z"), "no radio 'z'; use one of a, b, c"),
        (fault("gap", 1, antennas=[6]), "from 0 to 5"),
        (fault("nan", 1), "--float"),
        (fault("clock_reset", 1), "needs a live radio"),
    ],
)
def test_a_wrong_fault_is_refused_before_anything_is_written(tmp_path, table, words):
    with pytest.raises(UserError, match=words):
        recorded(tmp_path / "out", table)
    assert not (tmp_path / "out").exists()


def test_a_radio_cannot_give_nan():
    with pytest.raises(UserError, match="gives integers"):
        Bench(fault("nan", 1))


@pytest.mark.parametrize("start", [START_S, START_S + 0.0, "2020-12-13T05:00:00Z"])
def test_the_site_can_move_the_origin(start):
    assert site_sky(small_site(acquisition={"options": {"start": start}})).start.timestamp() == START_S
