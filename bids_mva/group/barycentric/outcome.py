"""An analysis with the names of its rows and subtables, and its summary."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bids_mva.errors import DataError
from bids_mva.methods.bada.accuracy import few_folds_caveat
from bids_mva.methods.bada.analysis import BadaPlan, Permutations, analyse
from bids_mva.methods.bada.bootstrap import Bootstrap
from bids_mva.methods.bada.fit import BadaFit
from bids_mva.methods.bada.folds import Classifier, Extras, HeldOut
from bids_mva.methods.bada.jackknife import jackknife_error
from bids_mva.methods.bada.recipe import Rows
from bids_mva.methods.bada.subtables import Subtables
from bids_mva.methods.workers import Workers
from bids_mva.settings.bada import BarycentricSettings
from bids_mva.stats.resampling import ALPHA, p_value, resolution_warning


class Part(NamedTuple):
    """The subtables of one participant, ROI or group of participants."""

    kind: str
    name: str
    members: np.ndarray


@dataclass(frozen=True)
class BarycentricNames:
    """``rows`` and ``subtables`` hold one line of labels each."""

    categories: list[str]
    rows: pd.DataFrame
    subtables: pd.DataFrame
    parts: list[Part]


@dataclass(frozen=True)
class BarycentricOutcome:
    """``withheld`` is the reason, if no test of ours is valid for these data. With
    ``holds_out_partials``, the tables give held-out partial scores in place of fitted ones."""

    names: BarycentricNames
    subtables: Subtables
    rows: Rows
    fit: BadaFit
    held_out: HeldOut
    tests: Permutations
    bootstrap: Bootstrap
    withheld: str | None = None
    holds_out_partials: bool = False

    def stated(self, p: float | np.ndarray) -> Any:
        """The p values as they are reported: NaN if they are withheld."""
        return p * np.nan if self.withheld else p

    @property
    def accuracy_caveat(self) -> str | None:
        assert self.tests.accuracy is not None
        return few_folds_caveat(self.tests.accuracy, self.tests.exhaustive)


def parts_by(kind: str, owners: pd.Series) -> list[Part]:
    """One part for each distinct value; a missing value belongs to none."""
    return [Part(kind, name, np.flatnonzero(owners == name)) for name in owners.dropna().unique()]


def compute(
    names: BarycentricNames,
    subtables: Subtables,
    rows: Rows,
    plan: BadaPlan,
    settings: BarycentricSettings,
    workers: Workers,
    classifiers: tuple[Classifier, ...] = (),
) -> BarycentricOutcome:
    extras = Extras([part.members for part in names.parts], classifiers)
    try:
        analysis = analyse(subtables, rows, plan, extras, workers)
    except ValueError as error:
        raise DataError(f"BADA cannot fit these data. {error}") from error
    assert analysis.held_out is not None and analysis.permutations is not None
    bootstrap = Bootstrap(analysis.fit, rows, settings.n_bootstraps, plan.seed)
    return BarycentricOutcome(
        names, subtables, rows, analysis.fit, analysis.held_out, analysis.permutations, bootstrap
    )


def balanced_accuracy(predicted: np.ndarray, actual: np.ndarray) -> float:
    return float(np.mean(np.bincount(actual, predicted == actual) / np.bincount(actual)))


def summary(outcome: BarycentricOutcome) -> dict[str, Any]:
    fit, tests, labels = outcome.fit, outcome.tests, outcome.rows.labels
    assert tests.accuracy is not None and tests.balanced_accuracy is not None
    recipe = asdict(outcome.subtables.recipe)
    return {
        "Conditions": outcome.names.categories,
        "Rows": len(labels),
        "Columns": outcome.subtables.n_columns,
        "Subtables": len(outcome.subtables),
        "Preprocessing": {name.title().replace("_", ""): value for name, value in recipe.items()},
        "Eigenvalues": fit.eigenvalues,
        "DimensionP": outcome.stated(tests.means.dimension_p),
        "RSquared": fit.r_squared,
        "RSquaredNullMean": tests.r_squared[1:].mean(),
        "RSquaredP": outcome.stated(tests.r_squared_p),
        "RSquaredInterval": outcome.bootstrap.r_squared_interval(),
        "RSquaredError": jackknife_error(outcome.held_out.fold_r_squared),
        "PartialScores": "heldout" if outcome.holds_out_partials else "fixed",
        "FixedAccuracy": np.mean(fit.squared_distances().argmin(axis=1) == labels),
        "CrossValidatedAccuracy": np.mean(outcome.held_out.predicted == labels),
        "ChanceAccuracy": 1 / outcome.rows.n_categories,
        "AccuracyNullMean": tests.accuracy[1:].mean(),
        "AccuracyP": outcome.stated(tests.accuracy_p(tests.accuracy)),
        "BalancedAccuracy": balanced_accuracy(outcome.held_out.predicted, labels),
        "BalancedAccuracyP": outcome.stated(tests.accuracy_p(tests.balanced_accuracy)),
        "AccuracyCaveat": outcome.accuracy_caveat,
        "TestsWithheld": outcome.withheld,
        "SmallestP": {
            "Accuracy": tests.smallest_p,
            "RSquared": tests.means.smallest_p,
            "Pairs": tests.means.pairs.smallest_p,
        },
        "Permutations": tests.n_draws,
        "Exhaustive": tests.exhaustive,
        "PairTest": tests.means.pairs.method,
        "PairDraws": tests.means.pairs.n_draws,
        "Bootstraps": len(outcome.bootstrap.weights),
    }


def inference_warnings(outcome: BarycentricOutcome, method: str) -> list[str]:
    tests, caveat = outcome.tests, outcome.accuracy_caveat
    warnings = [caveat] if caveat else []
    if outcome.withheld:
        return [outcome.withheld, *warnings]
    assert tests.accuracy is not None and tests.balanced_accuracy is not None
    accuracies = (tests.accuracy, tests.balanced_accuracy)
    if any(p_value(draws) <= ALPHA < tests.accuracy_p(draws) for draws in accuracies):
        warnings.append(
            f"{method}'s accuracy is above most of its permutations, but the categories seem to "
            "differ in their noise or in their numbers of rows, which can do that alone. Its p "
            "value is therefore that of the first dimension, which compares the means."
        )
    smallest = {"accuracy": tests.smallest_p, "R²": tests.means.smallest_p}
    if tests.smallest_p == tests.means.smallest_p:
        smallest = {"accuracy and R²": tests.smallest_p}
    for test, p in {**smallest, "pairs": tests.means.pairs.smallest_p}.items():
        warnings += resolution_warning(f"{method}'s test of {test}", p)
    return warnings
