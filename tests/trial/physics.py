"""What a plant truly makes of its weather, and what the agreed models expect of it."""

from dataclasses import dataclass

import numpy as np
from pvlib import inverter, pvsystem, temperature

from tests.trial.design import MOUNTINGS

DC_LOSS, INVERTER_EFFICIENCY, MODEL_AC_LOSS = 0.04, 0.98, 0.01
NO_LOAD_SHARE = 0.1  # of the transformer's loss at full load
CPV_PARASITIC_SHARE = 0.003  # of the rating


@dataclass
class Operation:
    """What happens to the plant. Tables have a row for each inverter and a column a tick."""

    running: np.ndarray
    cap_kw: np.ndarray  # at the meter, beside the export limit
    excused: np.ndarray  # the cap is a recorded curtailment
    external: np.ndarray  # the outage is logged as external
    uncovered: np.ndarray  # the share of the light that snow lets through
    ceiling: np.ndarray  # the share of its rating at which each inverter saturates

    @classmethod
    def normal(cls, design, size):
        units = len(design.unit_planes)
        never = np.zeros(size, bool)
        return cls(
            np.ones((units, size), bool),
            np.full(size, np.inf),
            never,
            never.copy(),
            np.ones(size),
            np.ones((units, 1)),
        )


@dataclass
class Output:
    meter_kw: np.ndarray
    inverter_kw: np.ndarray
    clipped: np.ndarray  # by inverter
    throttled: np.ndarray  # by the export limit or a cap


def effective_w_m2(design, weather):
    """Return each inverter's irradiance, with the rear's part."""
    front = np.array([weather.poa[plane] for plane in design.unit_planes])
    return front + design.bifaciality * weather.rear


def module_c(design, poa_w_m2, air_c, wind_m_s):
    return temperature.sapm_module(poa_w_m2, air_c, wind_m_s, *MOUNTINGS[design.mounting][:2])


def unlimited_kw(design, poa_w_m2, air_c, wind_m_s, performance):
    """Return one inverter's output if nothing limited it."""
    units = len(design.unit_planes)
    cell_c = temperature.sapm_cell(poa_w_m2, air_c, wind_m_s, *MOUNTINGS[design.mounting])
    dc_kw = pvsystem.pvwatts_dc(
        poa_w_m2, cell_c, design.dc_kw / units, design.gamma_pct_per_c / 100
    )
    dc_kw = dc_kw * performance * (1 - DC_LOSS)
    most_kw = design.ac_kw / units / INVERTER_EFFICIENCY
    ac_kw = inverter.pvwatts(dc_kw, most_kw, INVERTER_EFFICIENCY)
    return np.where(dc_kw > most_kw, dc_kw * INVERTER_EFFICIENCY, ac_kw)


def metered_kw(design, inverters_kw):
    load = inverters_kw / design.ac_kw
    loss = design.transformer_loss * (NO_LOAD_SHARE + (1 - NO_LOAD_SHARE) * load**2)
    net_kw = inverters_kw - design.ac_kw * (loss + CPV_PARASITIC_SHARE * design.is_cpv)
    # CPV counts the night, which a counter of export cannot see: such a plant is fed elsewhere.
    return np.maximum(net_kw, 0) if design.is_cpv and design.meter == "both" else net_kw


def operate(design, weather, operation, performance) -> Output:
    """Return the output at `performance`, which may be an array over inverters and ticks."""
    poa_w_m2 = effective_w_m2(design, weather) * operation.uncovered
    free_kw = unlimited_kw(design, poa_w_m2, weather.air_c, weather.wind_m_s, performance)
    free_kw = free_kw * operation.running
    top_kw = operation.ceiling * design.ac_kw / len(free_kw)
    inverter_kw = np.minimum(free_kw, top_kw)
    limit_kw = np.minimum(operation.cap_kw, design.export_limit_kw or np.inf)
    throttled = metered_kw(design, inverter_kw.sum(0)) > limit_kw
    for _ in range(3):  # the controller closes in on the limit, through the transformer
        excess_kw = np.where(throttled, metered_kw(design, inverter_kw.sum(0)) - limit_kw, 0)
        inverter_kw = inverter_kw * (1 - excess_kw / np.maximum(inverter_kw.sum(0), 1e-9))
    return Output(metered_kw(design, inverter_kw.sum(0)), inverter_kw, free_kw > top_kw, throttled)


def capacity_kw(design, conditions, performance, one_inverter=False):
    at = (np.array([float(value)]) for value in conditions.values())
    unit_kw = unlimited_kw(design, *at, performance)[0]
    return unit_kw if one_inverter else metered_kw(design, unit_kw * len(design.unit_planes))


def expected_kw(design, weather, running, model_ratio):
    """Return what the energy test's model gives with the inverters that are running."""
    poa_w_m2 = effective_w_m2(design, weather)
    units = len(poa_w_m2)
    if design.energy_model == "ratio":
        unit_kw, kept = model_ratio * design.dc_kw / units * poa_w_m2 / 1000, 1
    else:
        unit_kw = unlimited_kw(design, poa_w_m2, weather.air_c, weather.wind_m_s, 1)
        kept = 1 - MODEL_AC_LOSS
    plant_kw = (np.minimum(unit_kw, design.ac_kw / units) * running).sum(0) * kept
    return np.minimum(plant_kw, design.export_limit_kw or np.inf)
