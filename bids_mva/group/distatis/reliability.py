"""How well each participant's distances agree with themselves and with the others'."""

import math
from typing import Any

import numpy as np

from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.samples import RoiSample, members_of
from bids_mva.group.distatis.tables import WITHHELD, Collector
from bids_mva.methods.distatis.agreement import noise_ceiling, outliers
from bids_mva.methods.distatis.compromise import pair_values
from bids_mva.methods.distatis.rv_test import (
    RvParts,
    count_relabellings,
    permute_categories,
    rv_parts,
)
from bids_mva.methods.split_half import correlate_halves
from bids_mva.methods.workers import Workers
from bids_mva.stats.resampling import resolution_warning

FEWEST_CONDITIONS = 3


def add_reliability(
    collector: Collector,
    plan: DistatisPlan,
    samples: list[RoiSample],
    negative_shares: list[float],
    workers: Workers,
) -> tuple[int, dict[str, list[str]]]:
    """Add ``rv``, ``reliability``, ``rois`` and ``null``.

    Return the number of permutations, and each ROI's outliers.
    One participant's runs are not tested, since their cross-validated matrices share data.
    """
    k = len(plan.conditions)
    parts = [rv_parts(s.shapes, k, s.members, _covariances(plan, s)) for s in samples]
    tests: list[tuple[dict[str, Any], ...]] = [({}, {}, {})] * len(samples)
    n_draws = 0
    if compares_participants(plan) and plan.withholds:
        tests = [(WITHHELD, WITHHELD, WITHHELD)] * len(samples)
        for sample in samples:
            observed = pair_values(sample.shapes @ sample.shapes.T).mean()
            collector.add("null", sample.roi, draw=[0], mean_rv=observed)
    elif compares_participants(plan):
        seed, strata = plan.settings.random_seed, _strata(plan, samples)
        found = permute_categories(parts, strata, plan.settings.n_permutations, seed, workers)
        sizes = [len(sample.members) for sample in samples]
        pairs = found.pairs.split([math.comb(n, 2) for n in sizes])
        rois = found.rois.split([1] * len(sizes))
        tests = list(zip(pairs, found.participants.split(sizes), rois, strict=True))
        n_draws = len(found.null_mean_rv) - 1
        for sample, null in zip(samples, found.null_mean_rv.T, strict=True):
            collector.add("null", sample.roi, draw=np.arange(len(null)), mean_rv=null)
        # Relabelling all participants alike changes no RV.
        *others, most = sorted(count_relabellings(own) for own in strata[members_of(samples)])
        for test, n_ways, tables in (
            (f"one RV over {k} conditions", most, ()),
            ("an ROI's mean RV", math.prod(others), ("rois",)),
        ):
            smallest = 1 / min(n_ways, n_draws + 1)
            collector.warn(resolution_warning(f"the test of {test}", smallest), *tables)
    far = {
        sample.roi: _add_roi(collector, plan, sample, split, share, own)
        for sample, split, share, own in zip(samples, parts, negative_shares, tests, strict=True)
    }
    return n_draws, far


def compares_participants(plan: DistatisPlan) -> bool:
    return not plan.by_run and len(plan.conditions) >= FEWEST_CONDITIONS


def describe_rv_test(plan: DistatisPlan) -> str | None:
    if plan.withholds or not compares_participants(plan):
        return None
    keeping = ", with the errors left where the design put them" * plan.allows_for_design
    return f"relabelling each participant's conditions{keeping}"


def _strata(plan: DistatisPlan, samples: list[RoiSample]) -> np.ndarray:
    n_participants = 1 + members_of(samples).max()
    strata = np.zeros((n_participants, len(plan.conditions)), dtype=int)
    for sample in samples if plan.allows_for_design else ():
        strata[sample.members] = [person.strata for person in sample.measured.values()]
    return strata


def _covariances(plan: DistatisPlan, sample: RoiSample) -> np.ndarray | None:
    if not plan.allows_for_design or not compares_participants(plan):
        return None
    return np.array([person.covariance for person in sample.measured.values()])


def ceilings(plan: DistatisPlan, sample: RoiSample) -> dict[str, np.ndarray]:
    """Each participant's bounds of the noise ceiling; NaN where it is not defined."""
    lower = upper = np.full(len(sample.measured), np.nan)
    if compares_participants(plan):
        lower, upper = noise_ceiling(sample.values, plan.settings.correlation)
    return {"ceiling_lower": lower, "ceiling_upper": upper}


def _add_roi(
    collector: Collector,
    plan: DistatisPlan,
    sample: RoiSample,
    parts: RvParts,
    negative_share: float,
    p_values: tuple[dict[str, Any], ...],
) -> list[str]:
    """Add one ROI's rows, and return its outliers."""
    of_pairs, of_participants, of_roi = p_values
    rv, null = sample.shapes @ sample.shapes.T, parts.null_means
    names, unit = np.array(sample.names), "run" if plan.by_run else "participant"
    first, second = np.triu_indices(len(names), 1)
    pairs = {f"{unit}_a": names[first], f"{unit}_b": names[second]}
    collector.add(
        "rv", sample.roi, **pairs, rv=pair_values(rv), rv_null_mean=pair_values(null), **of_pairs
    )
    halves = np.stack([person.halves for person in sample.measured.values()], axis=1)
    columns = {
        "split_half": correlate_halves(halves, plan.settings.correlation),
        **ceilings(plan, sample),
        "mean_rv": _with_others(plan, rv),
        "rv_null_mean": _with_others(plan, null),
    }
    flagged = outliers(columns["mean_rv"] - columns["rv_null_mean"])
    sources = [
        None if np.isnan(value) else person.halves_from
        for person, value in zip(sample.measured.values(), columns["split_half"], strict=True)
    ]
    people = {"participant_id": list(sample.measured), "split_half_distance": sources}
    collector.add(
        "reliability", sample.roi, **people, **columns, **of_participants, outlier=flagged
    )
    means = {name: [_mean_if_any(values)] for name, values in columns.items()}
    collector.add(
        "rois", sample.roi, n_matrices=len(names), negative_share=negative_share, **means, **of_roi
    )
    return [name for name, is_far in zip(sample.measured, flagged, strict=True) if is_far]


def _with_others(plan: DistatisPlan, matrix: np.ndarray) -> np.ndarray:
    means = (matrix.sum(axis=1) - np.diag(matrix)) / (len(matrix) - 1)
    return means.mean(keepdims=True) if plan.by_run else means


def _mean_if_any(values: np.ndarray) -> float:
    return math.nan if np.isnan(values).all() else float(np.nanmean(values))
