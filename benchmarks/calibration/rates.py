"""Runs a scenario's studies, and judges the rates that come out."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

MOST_FALSE_POSITIVES = 0.05
LEAST_COVERAGE = 0.92
MOST_POWER_LOST = 0.10
_FRESH_SEEDS = 1_000_000


@dataclass(frozen=True)
class Rate:
    """``outcomes`` leaves out the studies in which the product withheld its answer.

    Among hundreds of true rates of 5%, some look too high by chance. So a suspect rate is measured
    ``again`` on twice as many new studies, and those alone decide.
    """

    outcomes: np.ndarray
    n_withheld: int
    again: "Rate | None" = None

    @property
    def interval(self):
        """The 95% Clopper-Pearson interval, with each study counted once."""
        hits, n = self.outcomes.sum(), len(self.outcomes)
        low = stats.beta.ppf(0.025, hits, n - hits + 1) if hits > 0 else 0.0
        high = stats.beta.ppf(0.975, hits + 1, n - hits) if hits < n else 1.0
        return low, high

    def is_off(self, measure):
        if self.again:
            return self.again.is_off(measure)
        if measure.inference != "calibrated" or not len(self.outcomes):
            return False
        if measure.kind == "false positives":
            return bool(self.interval[0] > (measure.stated or MOST_FALSE_POSITIVES))
        is_promised = measure.kind == "coverage" and not measure.stated
        return is_promised and bool(self.outcomes.mean() < LEAST_COVERAGE)


def measure_rates(scenario, n_studies, first_seed, workers, repeat=True):
    rates = _run(scenario, range(first_seed, first_seed + n_studies), workers)
    suspects = [measure for measure, rate in rates.items() if rate.is_off(measure)]
    if suspects and repeat:
        start = first_seed + _FRESH_SEEDS
        fresh = _run(scenario, range(start, start + 2 * n_studies), workers)
        rates |= {m: replace(rates[m], again=fresh.get(m)) for m in suspects}
    return rates


def faults(rates):
    """The defaults that are off, or that have far less power than the plain test."""
    for measure, rate in rates.items():
        plain = rates.get(replace(measure, inference="plain")) if measure.kind == "power" else None
        is_behind = plain and plain.outcomes.mean() - rate.outcomes.mean() > MOST_POWER_LOST
        if rate.is_off(measure) or (is_behind and measure.inference == "calibrated"):
            yield measure.procedure


def _run(scenario, seeds, workers):
    found = {}
    for study in workers.map(_run_study, scenario.study, seeds, scenario.name):
        for measure, outcome in study.items():
            found.setdefault(measure, []).append(float(outcome))
    outcomes = {measure: np.array(values) for measure, values in found.items()}
    # A caveat that only some studies get splits a test's studies between two lines.
    split = {measure.procedure for measure in outcomes if measure.stated}
    rates = {}
    for measure, values in outcomes.items():
        given = values[~np.isnan(values)]
        total = len(seeds) if measure.procedure in split else len(values)
        rates[measure] = Rate(given, total - len(given))
    return rates


def _run_study(study, seed):
    logging.getLogger("bids_mva").setLevel(logging.ERROR)
    return study(seed)
