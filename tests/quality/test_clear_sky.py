"""daqd's own clear sky, held to pvlib's."""

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, location, tracking

from daqd.quality.clear_sky import ClearSky
from daqd.site.arrays import Array
from daqd.site.plant import Place

PLANES = [
    {"tilt_deg": 30, "azimuth_deg": 180},
    {"tilt_deg": 15, "azimuth_deg": 80},
    {"tracker": {}},
    {"tracker": {"ground_coverage": 0.4, "axis_azimuth_deg": 170, "max_angle_deg": 50}},
]


@pytest.mark.slow
@pytest.mark.parametrize("plane", PLANES)
@pytest.mark.parametrize("where", [(35, -106, 1650, 2.5), (-34, 151, 0, 3), (56, 10, 50, 5)])
def test_the_clear_sky_on_any_plane_is_pvlibs_within_one_and_a_half_percent(where, plane):
    latitude, longitude, altitude_m, turbidity = where
    times = pd.date_range("2026-01-01", "2026-12-31", freq="437min", tz="UTC")
    there = location.Location(latitude, longitude, altitude=altitude_m)
    sun, sky = there.get_solarposition(times), there.get_clearsky(times, linke_turbidity=turbidity)
    array, angles = Array(dc_rating_kw=1, **plane), (sun.apparent_zenith, sun.azimuth)
    facing = array.tilt_deg, array.azimuth_deg
    if row := array.tracker:
        coverage = row.ground_coverage
        turned = tracking.singleaxis(
            *angles, 0, row.axis_azimuth_deg, row.max_angle_deg, bool(coverage), coverage or 0.3
        )
        facing = turned.surface_tilt, turned.surface_azimuth
    above = irradiance.get_extra_radiation(times)
    expected = irradiance.get_total_irradiance(
        *facing, *angles, sky.dni, sky.ghi, sky.dhi, above, albedo=0.2, model="haydavies"
    ).poa_global.to_numpy()

    place = Place(
        name="x", latitude=latitude, longitude=longitude, altitude_m=altitude_m, timezone="UTC"
    )
    own = ClearSky.at(place, times.as_unit("ms").asi8, turbidity).on(array)

    high = sun.elevation.to_numpy() > 15
    assert own[high] == pytest.approx(expected[high], rel=0.015, abs=2)
    assert np.all(own[sun.elevation.to_numpy() < -0.1] == 0)
