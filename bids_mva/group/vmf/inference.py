"""From the scores and their null to p values, verdicts and the chosen number of systems."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bids_mva.methods.vmf.choice import (
    choose_by_likelihood,
    count_replicated,
    held_out_densities,
)
from bids_mva.methods.vmf.consistency import Systems
from bids_mva.methods.vmf.null import Procedure, SystemsAnalysis
from bids_mva.methods.vmf.significance import (
    BetaNull,
    empirical_p,
    fit_beta,
)
from bids_mva.methods.workers import Workers
from bids_mva.stats.corrections import familywise_over_families
from bids_mva.stats.resampling import ALPHA

_FOLDS_OF_VOXELS = 5


@dataclass(frozen=True)
class SystemsModel:
    """The systems of one K with their tests. ``null`` is (shuffles, K); p values are (K,).

    They are NaN where no test is valid.
    """

    systems: Systems
    null: np.ndarray
    beta: BetaNull | None
    sig: np.ndarray
    p_empirical: np.ndarray
    p_fwe: np.ndarray

    @property
    def is_tested(self) -> bool:
        return not np.isnan(self.p_fwe).any()

    @property
    def null_mean(self) -> float | None:
        return float(self.null.mean()) if self.null.size else None

    def untested(self) -> "SystemsModel":
        missing = np.full(len(self.p_fwe), np.nan)
        return SystemsModel(self.systems, self.null, None, missing, missing, missing)

    @property
    def p_beta(self) -> np.ndarray:
        return np.maximum(10.0**-self.sig, np.finfo(float).tiny)

    @property
    def n_replicated(self) -> int:
        return count_replicated(self.systems, self.p_fwe)

    def significant(self, published: bool) -> np.ndarray:
        return (self.p_beta if published else self.p_fwe) <= ALPHA


@dataclass(frozen=True)
class Choice:
    """``held_out`` has the mean held-out log density for each K. With one K nothing is chosen."""

    n_systems: int
    criterion: str | None
    held_out: Mapping[int, float]


def smallest_exact_p(procedure: Procedure, null: str) -> float:
    """One over the number of arrangements; one change to everyone alike counts for none."""
    if procedure.flips:
        return 2.0 ** (1 - sum(len(own.grams) for own in procedure.blocks))
    renamings = math.lgamma(procedure.blocks[0].dimension // procedure.n_parts + 1)
    if null == "conditions":
        return math.exp(-(len(procedure.blocks) - 1) * renamings)
    return math.exp(min(0, renamings - sum(own.log_arrangements() for own in procedure.blocks)))


def tested_models(
    real: SystemsAnalysis, null: np.ndarray, smallest_p: float
) -> dict[int, SystemsModel]:
    """``null`` is (shuffles, systems of every K)."""
    ends = np.cumsum(list(real.systems))[:-1]
    tables = np.split(np.vstack([real.scores, null]), ends, axis=1)
    models = {}
    for (k, systems), scores, p_fwe in zip(
        real.systems.items(), tables, familywise_over_families(tables), strict=True
    ):
        beta, p_empirical = fit_beta(scores[1:]), empirical_p(scores)
        log_p = beta.log_p(scores[0]) if beta else np.log(p_empirical)
        sig = np.abs(log_p) / math.log(10)
        models[k] = SystemsModel(
            systems, scores[1:], beta, sig, p_empirical, np.maximum(p_fwe, smallest_p)
        )
    return models


def without_matches(real: SystemsAnalysis) -> SystemsAnalysis:
    """For one participant, whose own fit is the pooled one, and so no evidence for it."""
    systems = {
        k: Systems(own.pooled, (own.pooled,), np.arange(k)[None], np.full((1, k), np.nan))
        for k, own in real.systems.items()
    }
    return SystemsAnalysis(real.profiles, systems)


def untested_models(real: SystemsAnalysis) -> dict[int, SystemsModel]:
    return {
        k: SystemsModel(systems, np.empty((0, k)), None, *np.full((3, k), np.nan))
        for k, systems in real.systems.items()
    }


def choose(
    procedure: Procedure,
    real: SystemsAnalysis,
    models: Mapping[int, SystemsModel],
    criterion: str | None,
    workers: Workers,
) -> Choice:
    if len(models) == 1:
        return Choice(procedure.sizes[0], None, {})
    units = [own.values for own in real.profiles]
    if len(units) == 1:
        n_folds = min(_FOLDS_OF_VOXELS, units[0].shape[1])
        units = [units[0][:, fold::n_folds] for fold in range(n_folds)]
    shared = (units, procedure.search, procedure.seed)
    sizes = [1, *models]
    one_system, *others = workers.map(held_out_densities, shared, sizes, "vmf held-out fits")
    held_out = dict(zip(models, others, strict=True))
    means = {k: float(np.concatenate(densities).mean()) for k, densities in held_out.items()}
    if criterion == "consistency":
        return Choice(max(models, key=lambda k: models[k].n_replicated), criterion, means)
    return Choice(choose_by_likelihood(held_out, one_system), "likelihood", means)
