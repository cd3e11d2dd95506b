"""A random plant as it was built: its place, arrays, instruments and logger."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

# Zone, latitude, longitude, altitude in m.
PLACES = [
    ("America/Denver", 35.1, -106.5, 1600),
    ("America/Los_Angeles", 36.7, -119.8, 90),
    ("America/New_York", 40.4, -76.5, 150),
    ("America/Edmonton", 51.0, -113.0, 950),
    ("America/St_Johns", 48.6, -55.5, 120),
    ("America/Mexico_City", 21.9, -102.3, 1900),
    ("America/Santiago", -30.0, -70.7, 1100),
    ("America/Sao_Paulo", -17.3, -44.9, 500),
    ("Europe/Madrid", 38.0, -4.5, 400),
    ("Europe/Berlin", 54.3, 10.0, 20),
    ("Africa/Dakar", 15.6, -16.2, 30),
    ("Africa/Johannesburg", -28.4, 21.3, 850),
    ("Asia/Kolkata", 26.9, 72.0, 230),
    ("Asia/Tokyo", 36.3, 139.5, 40),
    ("Australia/Adelaide", -33.0, 138.0, 200),
    ("Australia/Darwin", -23.7, 133.9, 550),
    ("Pacific/Auckland", -44.5, 171.0, 100),
]
DAYS_BY_STEP = {1: (5, 14), 5: (5, 14), 15: (7, 14), 60: (21, 28)}
# The Sandia model's a, b and the cell's rise over the module's back.
MOUNTINGS = {
    "glass-glass-open-rack": (-3.47, -0.0594, 3),
    "glass-polymer-open-rack": (-3.56, -0.075, 3),
    "glass-glass-close-roof": (-2.98, -0.0471, 1),
}


@dataclass
class Design:
    zone: str
    latitude: float
    longitude: float
    altitude_m: float
    first_day: date
    days: int
    step_min: int
    row_offset_min: int
    layout: str  # fixed, east-west, tracker or cpv
    tilt_deg: float
    azimuth_deg: float
    oriented: bool  # whether the site file states the orientation
    albedo: float
    bifaciality: float
    mounting: str
    gamma_pct_per_c: float
    dc_kw: float
    ac_kw: float
    export_limit_kw: float | None
    transformer_loss: float  # at full load
    performance: float  # of the target
    inverters: int  # those that are recorded
    has_states: bool
    meter: str  # power, both, counter or none
    pyranometers: int  # on each plane; NIPs for CPV
    rear_sensors: int
    air_probes: int
    anemometers: int
    has_ghi: bool
    has_module_probe: bool
    energy_model: str  # ratio or pvlib

    @property
    def is_cpv(self):
        return self.layout == "cpv"

    @property
    def planes(self):
        return ("east", "west") if self.layout == "east-west" else ("main",)

    @property
    def unit_planes(self):
        """The plane of each inverter, recorded or not. All are of one size."""
        count = self.inverters or len(self.planes)
        return [self.planes[unit % len(self.planes)] for unit in range(count)]

    @property
    def tick_min(self):
        """The simulation's step. A row is the mean of its ticks."""
        return 1 if self.step_min == 1 else 5

    @property
    def noon(self):
        return datetime(*self.first_day.timetuple()[:3], 12, tzinfo=ZoneInfo(self.zone))

    @property
    def start(self):
        """The first row's start, in standard time."""
        standard = timezone(self.noon.utcoffset() - self.noon.dst())
        return self.noon.replace(hour=0, minute=self.row_offset_min, tzinfo=standard)

    def azimuth_of(self, plane):
        return {"east": 90, "west": 270}.get(plane, self.azimuth_deg)


def pick(rng: np.random.Generator, *options):
    return options[rng.integers(len(options))]


def draw(rng: np.random.Generator) -> Design:
    zone, latitude, longitude, altitude_m = pick(rng, *PLACES)
    layout = pick(rng, *["fixed"] * 3, *["tracker"] * 2, "east-west", "cpv")
    cpv, roof = layout == "cpv", layout == "east-west"
    step_min = pick(rng, 1, 5, 5, 15) if cpv else pick(rng, 1, 5, 5, 15, 15, 60)
    inverters = 0 if cpv else pick(rng, 0, 2, 4) if roof else pick(rng, 0, 1, 2, 3, 4)
    meter = pick(rng, "power", "power", "both", *([] if cpv else ["counter"]))
    if inverters and rng.random() < 0.15:
        meter = "none"
    dc_kw = pick(rng, 120.0, 600.0, 2400.0, 12000.0)
    ac_kw = dc_kw if cpv else 12.0 * round(dc_kw / rng.uniform(1.0, 1.4) / 12)
    limited = not cpv and rng.random() < 0.25
    bifacial = layout in ("fixed", "tracker") and rng.random() < 0.3
    oriented = rng.random() < 0.8
    tilt_deg = rng.uniform(10, 20) if roof else np.clip(abs(latitude) + rng.uniform(-15, 3), 10, 40)
    return Design(
        zone=zone,
        latitude=round(latitude + rng.uniform(-0.5, 0.5), 2),
        longitude=round(longitude + rng.uniform(-0.5, 0.5), 2),
        altitude_m=altitude_m,
        first_day=date(2025, 3, 1) + timedelta(int(rng.integers(365))),
        days=int(rng.integers(*DAYS_BY_STEP[step_min], endpoint=True)),
        step_min=step_min,
        row_offset_min=pick(rng, 0, 0, 30) if step_min == 60 else 0,
        layout=layout,
        tilt_deg=round(tilt_deg),
        azimuth_deg=round((180 if latitude > 0 else 0) + rng.uniform(-20, 20)) % 360,
        oriented=oriented,
        albedo=round(rng.uniform(0.15, 0.3), 2),
        bifaciality=pick(rng, 0.7, 0.8) if bifacial else 0,
        mounting="glass-glass-close-roof" if roof else pick(rng, *list(MOUNTINGS)[:2]),
        gamma_pct_per_c=-0.12 if cpv else round(rng.uniform(-0.42, -0.29), 2),
        dc_kw=dc_kw,
        ac_kw=ac_kw,
        export_limit_kw=round(ac_kw * rng.uniform(0.6, 0.95)) if limited else None,
        transformer_loss=0 if meter == "none" else round(rng.uniform(0.005, 0.015), 4),
        performance=round(rng.uniform(0.88, 1.03), 3),
        inverters=inverters,
        has_states=bool(inverters) and rng.random() < 0.5,
        meter=meter,
        pyranometers=pick(rng, 1, 2, 3),
        rear_sensors=pick(rng, 1, 2, 3) if bifacial else 0,
        air_probes=pick(rng, 1, 2, 3),
        anemometers=pick(rng, 1, 1, 2, 3),
        has_ghi=rng.random() < 0.35,
        has_module_probe=not cpv and rng.random() < 0.35,
        energy_model=pick(rng, "ratio", "pvlib") if oriented else "ratio",
    )
