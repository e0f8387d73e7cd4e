"""Tests between conditions, between ROIs and between groups of participants."""

from itertools import combinations

import numpy as np

from bids_mva.group.between_groups import FAMILY, Groups
from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.samples import RoiSample, members_of
from bids_mva.group.distatis.tables import WITHHELD, Collector
from bids_mva.group.distatis.units import FlippedUnits, tests_runs
from bids_mva.group.frames import pair_columns
from bids_mva.group.study import StudyData
from bids_mva.methods.distatis.compromise import compact, unit_rows
from bids_mva.stats.flips import Flips, flip_products, flip_sums
from bids_mva.stats.geometry import flip_residuals, rank_one_residuals, residual_products
from bids_mva.stats.outcome import Outcome


def add_pair_tests(collector: Collector, plan: DistatisPlan, samples: list[RoiSample]) -> None:
    """Test each cross-validated distance against zero."""
    statistic = "each pair's crossnobis distance"
    if tests_runs(samples):
        outcome = _flip_runs(plan, samples, statistic)
        if np.isnan(outcome.p).any():
            untested = "Pairs of conditions that no two runs hold together were not tested."
            collector.warn([untested], "pairs")
    else:
        if plan.distance == "supplied":
            statistic = "each pair's distance"
        units = FlippedUnits.participants(plan, samples)
        scaled = [sample.tested_values / _noise_scale(sample) for sample in samples]
        outcome = flip_sums(
            units.stacked(samples, scaled), units.flips, f"{statistic}, on one scale for each ROI,"
        )
    collector.add_test("pairs", outcome, "pairs and ROIs", "the test of a pair of conditions")
    p_values = outcome.split([sample.values.shape[1] for sample in samples])
    for sample, columns in zip(samples, p_values, strict=True):
        means = sample.participant_values.mean(axis=0)
        collector.add(
            "pairs", sample.roi, **pair_columns(plan.conditions), distance=means, **columns
        )


def add_roi_tests(collector: Collector, plan: DistatisPlan, samples: list[RoiSample]) -> None:
    """Whether the geometries of each two ROIs are proportional, in those who have both."""
    units, reason = FlippedUnits.participants(plan, samples), _why_no_geometry_test(plan)
    rows, products = [], []
    for first, second in combinations(samples, 2):
        common, in_first, in_second = np.intersect1d(
            first.members, second.members, return_indices=True
        )
        if len(common) < 2:
            continue
        a, b = first.shapes[in_first].mean(axis=0), second.shapes[in_second].mean(axis=0)
        rows.append((first.roi, second.roi, len(common), unit_rows(a) @ unit_rows(b)))
        if not reason:
            residuals = np.zeros((len(units.members), first.geometries.shape[1]))
            residuals[np.searchsorted(units.members, common)] = np.add(
                *rank_one_residuals(first.geometries[in_first], second.geometries[in_second])
            )
            products.append(residual_products(residuals))
    if not rows:
        return
    names = ("roi_a", "roi_b", "n_participants", "rv")
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    if reason:
        collector.add("roipairs", None, **columns, **WITHHELD)
        collector.qualify(f"Differences between ROIs were not tested: {reason}", "roipairs")
        return
    outcome = flip_residuals(np.array(products), units.flips, "ROIs")
    collector.add("roipairs", None, **columns, p=outcome.p, p_fwe=outcome.p_fwe)
    collector.add_test("roipairs", outcome, "pairs of ROIs", "the comparison of two ROIs")


def add_group_tests(
    collector: Collector, plan: DistatisPlan, samples: list[RoiSample], study: StudyData
) -> None:
    """Whether the geometries of each two groups of ``--group-column`` are proportional."""
    if plan.by_run:
        collector.warn(["Groups were not compared: there is one participant."])
        return
    ids = [person.id for person in study.participants]
    column, n_draws = str(plan.settings.group_column), plan.settings.n_permutations
    groups = Groups.of(study, column, ids, n_draws, plan.rng("groups"))
    collector.warn(groups.warnings, "groups")

    def of_everybody(sample: RoiSample, rows: np.ndarray) -> np.ndarray:
        vectors = np.full((len(ids), min(rows.shape)), np.nan)
        vectors[sample.members] = compact(rows)
        return vectors

    compared = groups.compare_geometries([of_everybody(s, s.geometries) for s in samples])
    if compared is None:
        return
    rows = compared.rows
    columns = {name: rows[name] for name in ("statistic", "p", "p_fwe")}
    if reason := _why_no_geometry_test(plan):
        columns = dict.fromkeys(columns, np.nan)
        collector.warn([f"Differences between groups were not tested: {reason}"], "groups")
    else:
        collector.tests["groups"] = compared.outcome.record(FAMILY)
        collector.warn(compared.caveats, "groups")
    collector.add(
        "groups",
        [samples[test].roi for test in rows["test"]],
        group_a=rows["group_a"],
        group_b=rows["group_b"],
        rv=groups.cosines(rows, [of_everybody(s, s.shapes) for s in samples]),
        **columns,
    )


def _why_no_geometry_test(plan: DistatisPlan) -> str | None:
    if len(plan.conditions) == 2:
        return "two conditions have one distance, and so no geometry."
    if plan.cross_validated:
        return None
    remedy = "Use --distance crossnobis to test."
    if plan.distance == "supplied":
        remedy = "If yours are cross-validated, add --distatis-cross-validated."
    return f"distances that are not cross-validated change shape with their noise. {remedy}"


def _flip_runs(plan: DistatisPlan, samples: list[RoiSample], statistic: str) -> Outcome:
    """The products between each participant's runs; a pair that no two runs hold gets NaN."""
    parts = [dict(zip(sample.members, sample.run_parts, strict=True)) for sample in samples]
    example = {member: runs for of_roi in parts for member, runs in of_roi.items()}
    members = members_of(samples)
    products = np.vstack(
        [
            np.hstack(
                [
                    of_roi[m].products if m in of_roi else np.zeros_like(example[m].products)
                    for m in members
                ]
            )
            for of_roi in parts
        ]
    )
    n_runs = [example[member].n_runs for member in members]
    flips = Flips.of_runs(n_runs, plan.settings.n_permutations, plan.rng("flips"))
    outcome, is_empty = flip_products(products, flips, statistic), ~products.any(axis=1)
    outcome.p[is_empty] = outcome.p_fwe[is_empty] = np.nan
    return outcome


def _noise_scale(sample: RoiSample) -> float:
    """The spread of an ROI's summed distances on noise, up to a factor that all ROIs share.

    Without it the smallest ROI, whose distances vary most, would set the threshold for all. It does
    not depend on the distances' signs, so the test stays exact. Supplied matrices tell nothing of
    their voxels, so there it is the spread of the distances' sizes in the median pair.
    """
    variances = [person.noise_variance for person in sample.measured.values()]
    if None not in variances:
        return float(np.sqrt(np.sum(np.array(variances))) or 1)
    sizes = np.abs(sample.tested_values)
    return float(np.sqrt(len(sizes)) * (np.median(sizes.std(axis=0)) or sizes.max()))
