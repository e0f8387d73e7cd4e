"""Compares models with each other and with the noise ceiling.

Where errors are skewed and unequal, a difference of correlations does not average zero on noise.
So a verdict takes two tests: one of the fits, and one that is linear in cross-validated distances.
The larger p value counts, which is valid if either test is. Each alone fires falsely in some of the
designs of docs/calibration/power.md.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.samples import RoiSample
from bids_mva.group.distatis.tables import WITHHELD, Collector
from bids_mva.group.distatis.units import FlippedUnits
from bids_mva.group.model_matrices import ModelSet
from bids_mva.methods.distatis.agreement import (
    OF_RANKS,
    Correlation,
    deviations,
    fair_to_ties,
    noise_ceiling,
    standardized,
)
from bids_mva.methods.distatis.compromise import pair_values
from bids_mva.methods.distatis.model_comparison import (
    left_out_fits,
    residual_products,
    without_rounding,
)
from bids_mva.stats.flips import flip_products, flip_t
from bids_mva.stats.outcome import Outcome, intersection_union

Columns = dict[str, Any]
MOST_COMPARED = 50
_NAME = "a comparison of models"
_FITS = {"rho-a": "ρₐ", "whitened-cosine": "whitened cosine"}
_TABLES = ("modelpairs", "modelceilings", "modelsums")


def compare_models(
    collector: Collector, plan: DistatisPlan, models: ModelSet, samples: list[RoiSample]
) -> dict[str, list[Columns]]:
    """Each table's columns for each ROI."""
    kind, n_models = fair_to_ties(plan.settings.correlation, models.values), len(models.names)
    comparison = _Comparison(collector, plan, models, samples, kind)
    predicted = standardized(models.values, kind)
    measured = [standardized(sample.participant_values, kind) for sample in samples]
    fits = [rows @ predicted.T for rows in measured]
    tables = {}
    if n_models > MOST_COMPARED:
        collector.warn(
            [
                f"Pairs of models were not compared: there are {n_models} models, and the most is "
                f"{MOST_COMPARED}. Keep the columns and files that you want to compare."
            ]
        )
    elif n_models > 1:
        tables["modelpairs"] = comparison.pairs(fits)
    if not plan.by_run:
        each_alone = np.arange(n_models)[:, None]
        of_rois = comparison.shortfalls("modelceilings", each_alone, fits)
        tables["modelceilings"] = [{"model": models.names, **columns} for columns in of_rois]
    if not plan.by_run and n_models > 1:
        of_sum = [left_out_fits(predicted, rows, kind)[:, None] for rows in measured]
        tables["modelsums"] = comparison.shortfalls("modelsums", each_alone.T, of_sum)
        tables["modelsumfits"] = [
            {"participant_id": list(sample.measured), "correlation": of_roi[:, 0]}
            for sample, of_roi in zip(samples, of_sum, strict=True)
        ]
    if tables and (reason := _why_untested(plan)):
        collector.warn([f"Comparisons of models were not tested: {reason}"], *_TABLES)
    return tables


def _why_untested(plan: DistatisPlan) -> str | None:
    if plan.follows_design and not plan.cross_validated:
        return (
            f"{plan.distance} distances have a bias that follows the design. Use --distance "
            "crossnobis to test."
        )
    if plan.distance == "supplied" and plan.by_run:
        return "one participant's matrices may share data."
    if plan.settings.correlation == "whitened-cosine" and not plan.cross_validated:
        return (
            "these distances may be positive on noise, which raises some models' cosines more than "
            "others'. Choose another --distatis-correlation or, if they are cross-validated, add "
            "--distatis-cross-validated."
        )
    return None


@dataclass(frozen=True)
class _Comparison:
    """``kind`` is the correlation by which the models are compared."""

    collector: Collector
    plan: DistatisPlan
    models: ModelSet
    samples: list[RoiSample]
    kind: Correlation

    def pairs(self, fits: list[np.ndarray]) -> list[Columns]:
        """``fits`` are each ROI's, (participants, models)."""
        first, second = np.triu_indices(len(self.models.names), 1)
        differences = [without_rounding(of_roi[:, first] - of_roi[:, second]) for of_roi in fits]
        p_values: list[Columns] = [WITHHELD] * len(fits)
        if not _why_untested(self.plan):
            outcome = self._test_pairs(differences)
            self.collector.add_test("modelpairs", outcome, "pairs of models and ROIs", _NAME)
            p_values = outcome.split([len(first)] * len(fits))
        names = np.array(self.models.names, dtype=object)
        return [
            {
                "model_a": names[first],
                "model_b": names[second],
                "difference": each.mean(axis=0),
                **p,
            }
            for each, p in zip(differences, p_values, strict=True)
        ]

    def shortfalls(self, table: str, sums: np.ndarray, fits: list[np.ndarray]) -> list[Columns]:
        """``fits`` (participants, sums) are those of the weighted sums of the models in ``sums``.

        Participants' ceilings depend on each other, most of all where there is little signal, so
        flips of the shortfall alone would fire on noise. Their residuals from a true model are
        independent.
        """
        lower = [noise_ceiling(sample.values, self.kind)[0] for sample in self.samples]
        gaps = [
            without_rounding(bound[:, None] - fit) for bound, fit in zip(lower, fits, strict=True)
        ]
        p_values: list[Columns] = [WITHHELD] * len(fits)
        if not _why_untested(self.plan):
            units = FlippedUnits.participants(self.plan, self.samples)
            whose = "a model's" if table == "modelceilings" else "the weighted sum's"
            shortfall = (
                f"{whose} shortfall in {self._fit} from the lower bound of the noise ceiling"
            )
            agreement = "the agreement between the participants' residuals from it"
            outcome = intersection_union(
                flip_t(units.stacked(self.samples, gaps), units.flips, shortfall, two_sided=False),
                flip_products(self._residual_products(units, sums), units.flips, agreement),
            )
            family = "models and ROIs" if table == "modelceilings" else "ROIs"
            self.collector.add_test(table, outcome, family, _NAME)
            p_values = outcome.split([len(sums)] * len(fits))
        return [
            {
                "correlation": fit.mean(axis=0),
                "ceiling_lower": bound.mean(),
                "shortfall": gap.mean(axis=0),
                **p,
            }
            for fit, bound, gap, p in zip(fits, lower, gaps, p_values, strict=True)
        ]

    def _test_pairs(self, differences: list[np.ndarray]) -> Outcome:
        units, samples = (
            FlippedUnits.of_distances(self.plan, self.samples, two_sided=True),
            self.samples,
        )
        of_fits = f"the difference between two models in {self._fit}"
        if not self.plan.cross_validated:
            return flip_t(units.stacked(samples, differences), units.flips, of_fits)
        predicted = standardized(self.models.values, self.kind)
        first, second = np.triu_indices(len(predicted), 1)
        products = [self._linear_rows(units, sample) @ predicted.T for sample in samples]
        linear = [without_rounding(of_roi[:, first] - of_roi[:, second]) for of_roi in products]
        of_products = (
            "the difference between two models' products with the cross-validated distances"
        )
        if units.are_runs:
            of_products += ", as the runs' jackknife values,"
        outcome = flip_t(units.stacked(samples, linear), units.flips, of_products)
        if not units.are_runs:
            outcome = intersection_union(
                flip_t(units.stacked(samples, differences), units.flips, of_fits), outcome
            )
        by_fit, by_product = (
            np.hstack([of_roi.sum(axis=0) for of_roi in each]) > 0 for each in (differences, linear)
        )
        return outcome.unless(by_fit != by_product, "fits and products favoured different models")

    def _residual_products(self, units: FlippedUnits, sums: np.ndarray) -> np.ndarray:
        kind = self._unranked if self.plan.cross_validated else self.kind
        predicted, products = standardized(self.models.values, kind), []
        for sample in self.samples:
            if self.plan.cross_validated:
                rows = units.of_all(sample, self._linear_rows(units, sample))
            else:
                rows = units.of_all(sample, standardized(sample.values, kind))
            products += [pair_values(residual_products(predicted[each], rows)) for each in sums]
        return np.array(products)

    def _linear_rows(self, units: FlippedUnits, sample: RoiSample) -> np.ndarray:
        distances = units.unbiased_distances(sample) if units.are_runs else sample.compared_values
        rows = deviations(distances, self._unranked)
        return rows / (np.linalg.norm(rows) or 1.0)

    @property
    def _unranked(self) -> Correlation:
        return "pearson" if self.kind in OF_RANKS else self.kind

    @property
    def _fit(self) -> str:
        return _FITS.get(self.kind, "correlation")
