"""Groups of participants that nobody declared."""

from functools import cache

import numpy as np

from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.samples import RoiSample
from bids_mva.group.distatis.tables import WITHHELD, Collector
from bids_mva.methods.distatis import clusters
from bids_mva.stats.resampling import ALPHA

# The shapes of three conditions lie on a circle, where noise alone can look like clusters.
_FEWEST_CONDITIONS = 4
_DRAWS_FOR_AN_ROI = 100
_MOST_SUBSAMPLES = 100


def add_clusters(collector: Collector, plan: DistatisPlan, samples: list[RoiSample]) -> int:
    """Add ``clusters`` and ``clustermembers``; return the number of the reference's draws."""
    samples = [sample for sample in samples if len(sample.measured) >= clusters.FEWEST_TO_SPLIT]
    if not samples or len(plan.conditions) < _FEWEST_CONDITIONS:
        return 0
    if plan.distance in ("correlation", "euclidean"):
        for sample in samples:
            collector.add("clusters", sample.roi, n_participants=[len(sample.measured)], **WITHHELD)
        collector.qualify(
            f"Clusters of participants were not tested: {plan.distance} distances have a bias that "
            "grows with noise, so noisy participants would form one.",
            "clusters",
        )
        return 0
    n_draws = max(plan.settings.n_permutations, _DRAWS_FOR_AN_ROI * len(samples))

    @cache
    def reference(n: int) -> np.ndarray:
        return clusters.gradient_separations(n, n_draws, plan.rng("gradient", str(n)))

    for sample in samples:
        _add_roi(collector, plan, sample, reference, len(samples))
    if plan.distance == "supplied" and not plan.cross_validated:
        collector.qualify(
            "If your distances have a bias that follows the design, participants with more noise "
            "or another design can form a cluster.",
            "clusters",
        )
    return n_draws


def _add_roi(
    collector: Collector,
    plan: DistatisPlan,
    sample: RoiSample,
    reference: clusters.Reference,
    n_rois: int,
) -> None:
    values = sample.tested_values
    offsets = not plan.cross_validated and bool((values >= 0).all())
    resemblance = clusters.Resemblance(values, sample.n_conditions, offsets)
    split = clusters.best_split(resemblance, reference)
    p_fwe, n_clusters, stability = min(1.0, n_rois * split.p), 1, np.nan
    if p_fwe <= ALPHA:
        labels = clusters.cluster_labels(resemblance, split, reference, ALPHA / n_rois)
        n_subsamples = min(_MOST_SUBSAMPLES, plan.settings.n_bootstraps)
        each = clusters.stability(resemblance, labels, n_subsamples, plan.rng("stability"))
        placed, n_clusters, stability = labels >= 0, labels.max() + 1, np.nanmean(each)
        collector.add(
            "clustermembers",
            sample.roi,
            participant_id=np.array(list(sample.measured))[placed],
            cluster=labels[placed] + 1,
            stability=each[placed],
        )
    collector.add(
        "clusters",
        sample.roi,
        n_participants=[len(values)],
        n_clusters=n_clusters,
        separation=split.separation,
        null_mean=split.null_mean,
        stability=stability,
        p=split.p,
        p_fwe=p_fwe,
    )
