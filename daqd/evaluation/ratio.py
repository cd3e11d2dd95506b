"""Evaluates the performance ratio of IEC 61724-1."""

from daqd.evaluation import inverter_units
from daqd.evaluation.interval_runner import IntervalRunner, units_of
from daqd.evaluation.runner import Data
from daqd.methods import performance_ratio
from daqd.methods.outcome import Outcome
from daqd.quality.plant import PlantIntervals
from daqd.quality.scope import Scope
from daqd.site import Site
from daqd.site.ratio import RatioTest


class Ratio(IntervalRunner[RatioTest]):
    headline = "performance_ratio"

    def quantities(self, test: RatioTest) -> tuple[str, ...]:
        return performance_ratio.quantities(test)

    def lacks(self, site: Site, test: RatioTest) -> list[str]:
        return performance_ratio.lacks(site, test)

    def scope(self, data: Data, test: RatioTest) -> Scope:
        return Scope(by_inverter="power", substitute=True)

    def outcome(
        self, data: Data, plant: PlantIntervals, site: Site, test: RatioTest
    ) -> tuple[Outcome, list[str]]:
        units = units_of(data, site, self.scope(data, test), plant)
        outcome = performance_ratio.run(plant, units, site, test)
        powers = [values for name, values in outcome.columns.items() if name.startswith("power:")]
        return outcome, [inverter_units.digest(units, powers)]


RUNNER = Ratio()
