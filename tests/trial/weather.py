"""The true weather at a plant, from pvlib's clear sky and seeded clouds, air and wind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, solarposition, tracking
from scipy.signal import lfilter

MAX_ANGLE_DEG, GROUND_COVERAGE = 55, 0.35


@dataclass
class Weather:
    """One value for each tick. Irradiances are in W/m², and by plane where they are tables."""

    times: pd.DatetimeIndex  # each tick's start
    day: np.ndarray  # counted from 0
    solar_hour: np.ndarray
    elevation_deg: np.ndarray
    clear_days: np.ndarray
    broken: np.ndarray  # under passing clouds
    ghi: np.ndarray
    clear_ghi: np.ndarray
    poa: dict  # DNI for CPV
    beam: dict
    rear: np.ndarray
    air_c: np.ndarray
    wind_m_s: np.ndarray


def wander(rng, size, memory_ticks):
    """Return noise of unit variance that forgets its past in `memory_ticks`."""
    keep = np.exp(-1 / memory_ticks)
    shocks = rng.normal(size=size) * np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], shocks, zi=[keep * rng.normal()])[0]


def simulate(design, rng, start, days, tick_min) -> Weather:
    size = days * 1440 // tick_min
    times = pd.date_range(start, periods=size, freq=f"{tick_min}min")
    middles = times + pd.Timedelta(minutes=tick_min / 2)
    day = np.arange(size) * tick_min // 1440
    sun = solarposition.ephemeris(middles.tz_convert("UTC"), design.latitude, design.longitude)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    solar_hour, day_of_year = sun["solar_time"].to_numpy(), middles.day_of_year.to_numpy()
    height = np.maximum(np.cos(np.radians(zenith)), 0)

    def noise(memory_min):
        return wander(rng, size, memory_min / tick_min)

    midnights = times[:: 1440 // tick_min]
    linke = clearsky.lookup_linke_turbidity(midnights, design.latitude, design.longitude)
    linke = np.maximum(linke.to_numpy() * rng.lognormal(0, 0.12, days), 1.8)[day]
    air_mass = atmosphere.get_relative_airmass(zenith)
    absolute = atmosphere.get_absolute_airmass(air_mass, atmosphere.alt2pres(design.altitude_m))
    outside = irradiance.get_extra_radiation(day_of_year)
    with np.errstate(divide="ignore", invalid="ignore"):
        clear = clearsky.ineichen(zenith, absolute, linke, design.altitude_m, outside)

    sky = rng.choice(["clear", "broken", "overcast"], days, p=[0.6, 0.28, 0.12])
    cloud = np.clip((noise(40) - rng.uniform(-0.3, 1, days)[day]) * 2.5, 0, 1)
    broken, overcast = sky[day] == "broken", sky[day] == "overcast"
    cover = np.where(overcast, 1, cloud * broken)
    through = np.clip(rng.uniform(0.15, 0.45, days)[day] * np.exp(0.25 * noise(60)), 0.08, 0.6)
    dni = clear["dni"] * (1 - cover)
    dhi = clear["dhi"] * (1 - cover) + clear["ghi"] * (cover * through + 0.05 * broken)
    ghi = dni * height + dhi

    poa, beam = {}, {}
    for plane in design.planes:
        if design.is_cpv:
            poa[plane] = beam[plane] = dni
            continue
        facing = design.tilt_deg, design.azimuth_of(plane)
        if design.layout == "tracker":
            turned = tracking.singleaxis(
                zenith, azimuth, 0, 180, MAX_ANGLE_DEG, True, GROUND_COVERAGE
            )
            facing = (np.nan_to_num(turned[key]) for key in ("surface_tilt", "surface_azimuth"))
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = irradiance.get_total_irradiance(
                *facing, zenith, azimuth, dni, ghi, dhi, outside, air_mass, design.albedo,
                model="perez",
            )  # fmt: skip
        poa[plane] = np.nan_to_num(parts["poa_global"])
        beam[plane] = np.nan_to_num(parts["poa_direct"])

    summer = np.cos(2 * np.pi * (day_of_year - 200) / 365) * np.sign(design.latitude)
    mean_c = 34 - 0.42 * abs(design.latitude) - design.altitude_m / 300
    afternoon = np.cos(2 * np.pi * (solar_hour - 15) / 24)
    swing_c = np.interp(
        np.arange(size) / size * days - 0.5, range(days), 6 - 3 * (sky == "overcast")
    )
    air_c = mean_c + summer * abs(design.latitude) / 4.5 + swing_c * afternoon
    air_c += 2.5 * lfilter([tick_min / 180], [1, tick_min / 180 - 1], noise(2000)) + 0.2 * noise(15)
    wind = 3.2 * np.exp(0.4 * noise(400) + 0.3 * afternoon + 0.18 * noise(3)) - 0.6
    return Weather(
        times=times,
        day=day,
        solar_hour=solar_hour,
        elevation_deg=90 - zenith,
        clear_days=np.flatnonzero(sky == "clear"),
        broken=broken & (cloud > 0) & (cloud < 1),
        ghi=ghi,
        clear_ghi=clear["ghi"],
        poa=poa,
        beam=beam,
        rear=design.albedo * (0.35 * ghi + 0.35 * dhi) + 0.04 * dhi,
        air_c=air_c,
        wind_m_s=np.where(wind < 0.3, 0, wind),
    )
