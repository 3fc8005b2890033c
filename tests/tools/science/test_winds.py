import json
import types

import numpy as np
import pytest

from rxstream_tools.science.winds import solve_winds
from tests.support.commands import refusal, rxstream
from tests.support.known_events import write_windy_meteors


@pytest.mark.slow
def test_a_wind_comes_back_from_500_meteors_with_a_tenth_of_outliers(demo_site, tmp_path):
    write_windy_meteors(demo_site, tmp_path, (70, -45), seed=7, seconds=10)
    options = (tmp_path, "--plot", tmp_path / "winds.png")
    bins = [wind for wind in json.loads(rxstream("winds", *options, "--json")[0]) if wind["count"] > 50]
    assert [(wind["time"], wind["altitude_km"]) for wind in bins] == [
        ("2020-12-13T05:30:00Z", altitude_km) for altitude_km in (91.5, 94.5, 97.5)
    ]
    for wind in bins:
        assert (wind["zonal_m_s"], wind["meridional_m_s"]) == pytest.approx((70, -45), abs=8)
        assert 0 < wind["meridional_error_m_s"] < wind["zonal_error_m_s"] < 8 and wind["outliers"] > 0
    assert (tmp_path / "winds.png").stat().st_size > 10_000
    assert "no bin has 999 meteors" in refusal("winds", *options, "--min-count", 999)


def trail(time, azimuth_deg, speed_m_s, path_km=900):
    east, north = -np.sin(np.radians(azimuth_deg)), -np.cos(np.radians(azimuth_deg))
    place = {"time": time, "duration_s": 1, "altitude_km": 91, "path_km": path_km, "azimuth_deg": azimuth_deg}
    place["speed_error_m_s"] = 3
    return types.SimpleNamespace(kind="meteor", bragg=(east, north, 0), speed_m_s=speed_m_s(east, north), **place)


@pytest.mark.parametrize("count", [12, 100])
def test_the_stated_errors_cover_the_truth(count):
    rng = np.random.default_rng(0)

    def speed(east, north):
        return rng.uniform(-150, 150) if rng.random() < 0.1 else 40 * east - 20 * north + rng.normal(0, 15)

    winds = solve_winds(
        trail(3600 * hour + 20 * number, rng.uniform(-40, 40), speed) for hour in range(100) for number in range(count)
    )
    covered = [abs(wind.zonal_m_s - 40) < wind.zonal_error_m_s for wind in winds]
    covered += [abs(wind.meridional_m_s + 20) < wind.meridional_error_m_s for wind in winds]
    assert len(winds) == 100 and 0.55 < np.mean(covered) < 0.8


def test_one_trail_has_one_vote_and_one_direction_gives_no_wind():
    lasting = [trail(second, 10, lambda *_: 140, path_km=500) for second in range(0, 60, 2)]
    others = [trail(100 + 10 * number, 8 * number - 40, lambda east, _: 30 * east) for number in range(10)]
    (wind,) = solve_winds(lasting + others)
    assert (wind.count, wind.outliers, wind.zonal_m_s) == (11, 1, pytest.approx(30))
    assert solve_winds(trail(10 * number, 5, lambda *_: 20) for number in range(30)) == []


def test_the_real_day_gives_plausible_winds(reference_data, tmp_path):
    day = reference_data / "icebear-meteors-2020-06-16.h5"
    winds = json.loads(rxstream("winds", day, "--json", "--plot", tmp_path / "day.png")[0])
    assert len(winds) > 40 and np.median([wind["meridional_error_m_s"] for wind in winds]) < 15
    assert all(90 < wind["altitude_km"] < 120 and abs(wind["meridional_m_s"]) < 150 for wind in winds)
