"""Predicted power: a design tool's own, or the test's model in a typical year's weather (3.4)."""

from dataclasses import dataclass

import numpy as np

from daqd.core.readings import Floats, Ints
from daqd.core.times import HOUR_MS, INTERVAL_MS, StandardTime
from daqd.methods import plant_model
from daqd.methods.energy.expected import Model
from daqd.methods.model_year import ModelYear
from daqd.methods.thermal import MODEL_WIND_HEIGHT_M
from daqd.quality.plant import PlantIntervals
from daqd.site import Site
from daqd.site.energy import EnergyTest
from daqd.site.part import share_of_plant


@dataclass(frozen=True)
class TypicalYear:
    hours: ModelYear
    zone: StandardTime | None = None  # of its clock, if the file states one
    place: tuple[float, float] | None = None  # latitude and longitude

    @property
    def is_weather(self) -> bool:
        return "ac_power" not in self.hours.values


def power_kw(year: TypicalYear, plant: PlantIntervals, site: Site, test: EnergyTest) -> Floats:
    """Return the mean in each interval; NaN where the file has no such hour."""
    zone, parts = year.zone or site.zone, -(-plant.length_ms // INTERVAL_MS)
    times = plant.starts[:, None] + (2 * np.arange(parts) + 1) * plant.length_ms // (2 * parts)
    hours, hour_of = np.unique((times.ravel() + zone.offset_ms) // HOUR_MS, return_inverse=True)
    middles = hours * HOUR_MS - zone.offset_ms + HOUR_MS // 2
    rows = year.hours.rows_at(middles, zone)
    values = {q: np.where(rows < 0, np.nan, v[rows]) for q, v in year.hours.values.items()}
    if year.is_weather:
        hourly_kw = _modelled(values, middles, site, test)
    else:
        hourly_kw = values["ac_power"] * share_of_plant(site)
    mean_kw: Floats = hourly_kw[hour_of].reshape(times.shape).mean(axis=1)
    return mean_kw


def _modelled(weather: dict[str, Floats], middles_ms: Ints, site: Site, test: EnergyTest) -> Floats:
    plant = site.plant
    # The model expects wind as the site's own anemometer reads it.
    weather["wind_speed"] *= (plant.anemometer_height_m / MODEL_WIND_HEIGHT_M) ** (
        plant.hellmann_exponent
    )
    if test.model.kind == "pvlib":
        test = test.model_copy(update={"irradiance_source": "ghi", "temperature_source": "ambient"})
    else:
        lights = plant_model.light(site, middles_ms, weather, {})
        sizes = [site.arrays[name].dc_rating_kw for name in lights]
        on_planes = [light.irradiance for light in lights.values()]
        weather["poa_irradiance"] = np.average(on_planes, axis=0, weights=sizes)
    return Model(site, test, middles_ms, weather, {}).expected().power
