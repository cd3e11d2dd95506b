"""Runs daqd on a plant, holds each result to the truth, and counts."""

import tempfile
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

from daqd import api
from tests.trial import files, plants
from tests.trial.truth import METHODS, TOLERANCE

MOST_ERROR = 0.02
LEAST_VERDICT_SHARE = 0.97
HEALTHY = "healthy"


@dataclass
class Result:
    seed: int
    method: str
    faults: list
    enough: bool
    verdict: str | None  # daqd's, or "refused" or "crashed" with the message
    figure: str = ""  # the headline figure that is furthest from the truth
    truth: float | None = None
    value: float | None = None
    turned: bool = False  # the opposite verdict, with the truth over 2 % from the pass mark

    @property
    def conclusive(self):
        return self.verdict in ("pass", "fail", None)

    @property
    def error(self):
        return float("inf") if self.value is None else self.value / self.truth - 1

    @property
    def wrong(self):
        if not self.conclusive:
            return self.verdict.startswith("crashed")
        return self.turned or not abs(self.error) <= MOST_ERROR

    @property
    def withheld(self):
        return self.enough and not self.conclusive

    def __str__(self):
        label = "WRONG" if self.wrong else "NO VERDICT" if self.withheld else "ok"
        faults = " + ".join(
            f"{name}({', '.join(f'{key}={value}' for key, value in parameters.items())})"
            for name, parameters in self.faults
        )
        value = "none" if self.value is None else f"{self.value:.5g} ({self.error:+.1%})"
        return (
            f"{label}: seed {self.seed} {self.method} {faults or HEALTHY}: {self.figure} truth "
            f"{self.truth:.5g}, result {value}, verdict {self.verdict}{' (turned)' * self.turned}"
        )


def judge(plant, method, document):
    truth, verdict = plant.truths[method], document["verdict"]
    turned = False
    if truth.index is not None and abs(margin := truth.index / (1 - TOLERANCE) - 1) > MOST_ERROR:
        turned = verdict == ("fail" if margin > 0 else "pass")
    results = []
    for key, (low, high) in truth.figures.items():
        value = reduce(lambda table, name: (table or {}).get(name), key.split("."), document)
        nearest = low if value is None else min(max(value, low), high)
        about = plant.seed, method, plant.scene.faults, bool(truth.enough)
        results.append(Result(*about, verdict, key, float(nearest), value, turned))
    return max(results, key=lambda result: abs(result.error))


def evaluate(plant):
    """Return a result for each method that applies to the plant."""
    results = []
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a warning is no remedy
        folder = Path(name)
        files.write_papers(plant, folder, {})
        logbook = folder / "logbook.csv" if plant.scene.logbook else None
        for method, keys in files.tables_of_tests(plant).items():
            try:
                site = api.with_test(api.load_site(folder / "site.toml"), method, **keys)
                document = api.evaluate(site, method, plant.rows, logbook=logbook).document
            except api.InputError as error:
                document = {"verdict": f"refused: {error}".replace(f"{folder}/", "")[:160]}
            except Exception as error:  # one crash must not hide the other plants' results
                document = {"verdict": f"crashed: {error!r}"}
            results.append(judge(plant, method, document))
    return results


def try_seed(seed, healthy=False):
    return evaluate(plants.build(seed, healthy))


@dataclass
class Counts:
    results: int
    conclusive: int
    wrong: int
    healthy: int
    healthy_without_verdict: int
    enough: int
    enough_with_verdict: int

    @classmethod
    def of(cls, results):
        healthy = [result for result in results if not result.faults]
        enough = [result for result in results if result.enough]
        return cls(
            len(results),
            sum(result.conclusive for result in results),
            sum(result.wrong for result in results),
            len(healthy),
            sum(not result.conclusive for result in healthy),
            len(enough),
            sum(result.conclusive for result in enough),
        )

    @property
    def verdict_share(self):
        return self.enough_with_verdict / self.enough if self.enough else 1.0

    @property
    def met(self):
        faultless = not self.wrong and not self.healthy_without_verdict
        return faultless and self.verdict_share >= LEAST_VERDICT_SHARE


def report(results):
    """Return the counts by method and by kind of fault, each miss, and the three criteria."""
    by_kind = defaultdict(list)
    for result in results:
        for name in dict(result.faults) or [HEALTHY]:
            by_kind[name].append(result)
    by_method = {method: [r for r in results if r.method == method] for method in METHODS}
    lines = []
    for title, groups in (("method", by_method), ("fault", dict(sorted(by_kind.items())))):
        lines.append(f"{title:30} results conclusive   wrong  enough data  of those, no verdict")
        for name, group in groups.items():
            n = Counts.of(group)
            lines.append(
                f"{name:30}{n.results:8}{n.conclusive:11}{n.wrong:8}{n.enough:13}"
                f"{n.enough - n.enough_with_verdict:22}"
            )
        lines.append("")
    lines += [str(result) for result in results if result.wrong or result.withheld]
    n = Counts.of(results)
    return "\n".join(
        [
            *lines,
            f"\n{len({result.seed for result in results})} simulated plants, {n.results} results",
            f"Wrong: {n.wrong} of {n.conclusive} conclusive results (must be 0)",
            f"Healthy without a verdict: {n.healthy_without_verdict} of {n.healthy} (must be 0)",
            f"A verdict where enough sound data remain: {n.enough_with_verdict} of {n.enough}, "
            f"{n.verdict_share:.1%} (must be {LEAST_VERDICT_SHARE:.0%} or more)",
        ]
    )
