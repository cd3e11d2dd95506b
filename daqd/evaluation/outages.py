"""Availability and lost energy by the ledger of an energy test, also without such a test."""

from typing import Any

import numpy as np

from daqd.core.times import Period
from daqd.evaluation.energy import Energy
from daqd.evaluation.expectation import Expectation
from daqd.evaluation.interval_runner import OnIntervals, units_of
from daqd.evaluation.runner import Data
from daqd.methods.energy.expected import Expected
from daqd.methods.energy.figures import Figures
from daqd.methods.energy.ledger import USUAL_RATIO, Ledger
from daqd.methods.outcome import Outcome
from daqd.methods.sky import Sky
from daqd.methods.thermal import G_REF_W_M2
from daqd.quality.flags import SLACK
from daqd.quality.plant import PlantIntervals
from daqd.site import Site
from daqd.site.energy import EnergyTest, fixed_ratio_test
from daqd.site.ratio import DAILY_TEST


class _Informal(Energy):
    def __init__(self, model: Expectation) -> None:
        self._model = model

    def outcome(
        self, data: Data, plant: PlantIntervals, site: Site, test: EnergyTest
    ) -> tuple[Outcome, list[str]]:
        power_kw, unknown = self._model.power_kw(site, plant.values), np.full(len(plant), np.nan)
        power_kw[plant.values["poa_irradiance"] < DAILY_TEST.min_irradiance - SLACK] = 0
        expected = Expected.given(site, power_kw, plant.values["poa_irradiance"], plant.planes)
        units = units_of(data, site, self.scope(data, test), plant)
        ledger = Ledger(plant, units, Sky(plant, site), expected, unknown, data.logbook, site, test)
        figures: dict[str, Any] = Figures(ledger, expected, unknown).of(slice(None))
        uses = np.where(ledger.used, "used", "excluded")
        return Outcome(None, figures | {"events": ledger.events}, [], uses, {}, {}), []


def by_test(data: Data, test: EnergyTest, period: Period) -> OnIntervals:
    return Energy().run(data, "", test, period)


def by_expectation(data: Data, model: Expectation | None, period: Period) -> dict[str, Any] | None:
    """Return the figures and events of an energy test. Without a model its kWh have no scale."""
    if model is None:
        if not (rating_kw := data.site.dc_rating_kw or data.site.ac_rating_kw):
            return None
        model = Expectation("", USUAL_RATIO * rating_kw / G_REF_W_M2, None)
    return _Informal(model).run(data, "", fixed_ratio_test(USUAL_RATIO), period).figures
