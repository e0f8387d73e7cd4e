"""What a calibration scenario is."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from bids_mva.stats.resampling import ALPHA

WITHHELD = math.nan


@dataclass(frozen=True)
class Measure:
    """One line of a table.

    The ``plain`` test is what a careful user would run by hand. ``stated`` is the rate of false
    positives that a caveat gives, which then takes the place of 5%.
    """

    procedure: str
    kind: Literal[
        "false positives", "coverage", "power", "accuracy", "warnings", "false positives, refused"
    ] = "false positives"
    inference: Literal["calibrated", "published", "plain"] = "calibrated"
    stated: float | None = None


@dataclass(frozen=True)
class Scenario:
    """``study(seed)``, a module-level function or a partial of one, simulates and analyses a study.

    It gives each measure's outcome: whether the test fired, the share of regions that covered, or
    ``WITHHELD`` where the product gave none.
    """

    name: str
    n_studies: int
    study: Callable[[int], Mapping[Measure, float]]


@dataclass(frozen=True)
class Family:
    """Designs that share their measures, and so one table. ``studies`` are as a ``Scenario``'s."""

    name: str
    n_studies: int
    studies: Mapping[str, Callable[[int], Mapping[Measure, float]]]


def combined(studies, seed):
    """Several studies as one, so that their lines share a table."""
    return {line: outcome for study in studies for line, outcome in study(seed).items()}


def fired(p):
    """The outcome of a test with this p value, which may be missing."""
    return WITHHELD if p is None or math.isnan(p) else p <= ALPHA


def judged(name, p, caveats):
    """One line of a test that must hold 5%, or else the rate that one of its ``caveats`` states."""
    rates = re.findall(r"in up to (\d+)% of simulated", " ".join(map(str, caveats)))
    return {Measure(name, stated=max(map(int, rates)) / 100 if rates else None): fired(p)}
