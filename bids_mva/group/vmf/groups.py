"""Whether the systems differ in size or profile between groups of participants."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_mva.errors import listing
from bids_mva.group.between_groups import FEWEST_IN_A_GROUP, Groups
from bids_mva.group.study import StudyData
from bids_mva.group.vmf.hierarchical import degrees_between
from bids_mva.group.vmf.sample import ProfileSample
from bids_mva.methods.vmf.equal_noise import measure_noise, noise_targets, with_noise
from bids_mva.methods.vmf.hierarchy import Hierarchy, fit_hierarchy
from bids_mva.methods.vmf.relabel import StackedBlocks
from bids_mva.settings.vmf import VmfSettings
from bids_mva.stats.resampling import ALPHA, generator, resolution_warning

_MUCH_NOISE = 1.5


@dataclass(frozen=True)
class SystemComparison:
    """``noise_factors`` says how much each participant's noise was raised; None if it was not.

    ``caveats`` belong beside the p values, and are among the ``warnings``.
    """

    table: pd.DataFrame
    noise_factors: np.ndarray | None
    caveats: list[str]
    warnings: list[str]
    tests: dict[str, dict[str, Any]] = field(default_factory=dict)


def compare_systems(
    study: StudyData, settings: VmfSettings, sample: ProfileSample, fitted: Hierarchy
) -> SystemComparison:
    """The group's profiles stay as ``fitted``, so that the systems keep their meaning."""
    column, procedure = str(settings.group_column), sample.procedure
    ids, group_of = [person.id for person in sample.participants], study.column(column)
    blocks, factors, caveats = _equally_noisy(sample, [group_of.get(name) for name in ids])
    profiles = [own.profiles(own.labels, procedure.selection).values for own in blocks]
    # Everyone starts alike: EM would remember weights that the unequal noise had given.
    start = Hierarchy.around(fitted.group, len(ids))
    tested = fit_hierarchy(profiles, start, procedure.search.tol, hold_means=True)
    # Along the group's profile, a participant's tells only how far it strays, not where to.
    own = tested.profiles
    departures = own - np.einsum("skd,kd->sk", own, tested.means)[..., None] * tested.means
    rng = generator(settings.random_seed, "vmf", "groups")
    groups = Groups.of(study, column, ids, settings.n_draws, rng)
    sizes = groups.compare_means(tested.weights, "the difference between two groups' mean size")
    shapes = groups.compare_means(departures, "the difference between two groups' mean profile")
    if not sizes or not shapes:
        return SystemComparison(pd.DataFrame(), None, [], groups.warnings)
    family, tests = "systems and pairs of groups", {}
    for measure, compared in {"size": sizes, "profile": shapes}.items():
        correction = (
            f"{compared.outcome.correction}, and doubled to allow for both size and profile"
        )
        tests[measure] = replace(compared.outcome, correction=correction).record(family)
    caveats += sizes.caveats
    if ALPHA / 2 < sizes.outcome.smallest_p <= ALPHA:
        caveats += resolution_warning("the comparison of groups", 2 * sizes.outcome.smallest_p)
    table = _table(sizes.rows, shapes.rows, tested, groups.labels)
    return SystemComparison(table, factors, caveats, caveats + groups.warnings, tests)


def _equally_noisy(
    sample: ProfileSample, groups: Sequence[str | None]
) -> tuple[list[StackedBlocks], np.ndarray | None, list[str]]:
    blocks, sizes = list(sample.procedure.blocks), Counter(groups)
    compared = [s for s, name in enumerate(groups) if name and sizes[name] >= FEWEST_IN_A_GROUP]
    if len({groups[s] for s in compared}) < 2:
        return blocks, None, []
    ids = [sample.participants[s].id for s in compared]
    found = [
        measure_noise(blocks[s], generator(sample.procedure.seed, "vmf", "noise", name))
        for s, name in zip(compared, ids, strict=True)
    ]
    if unknown := [name for name, noise in zip(ids, found, strict=True) if noise is None]:
        caveat = (
            f"Without a repeat of every condition, the noise of {listing(unknown)} is unknown. So "
            "the comparison assumes that the groups are equally noisy: a noisier group has systems "
            "of other sizes and profiles for that reason alone."
        )
        return blocks, None, [caveat]
    noises, factors = [noise for noise in found if noise], np.full(len(blocks), np.nan)
    targets = noise_targets(noises, np.array([groups[s] for s in compared]))
    for s, noise, target in zip(compared, noises, targets, strict=True):
        blocks[s] = with_noise(blocks[s], noise, target)
        before = noise.measured.sum()
        factors[s] = np.sqrt(target.measured.sum() / before) if before else 1.0
    mean = np.nanmean(factors)
    caveat = (
        "Random noise was added to make the groups equally noisy, so this comparison is a check "
        "whose p values change with --random-seed."
    )
    if mean > _MUCH_NOISE:
        caveat += (
            f" The participants' noise was raised {mean:.1f} times on average, and a true "
            "difference is harder to show for that."
        )
    return blocks, factors, [caveat]


def _table(
    sizes: pd.DataFrame, shapes: pd.DataFrame, tested: Hierarchy, labels: np.ndarray
) -> pd.DataFrame:
    """The table ``groups``, from the rows of both comparisons, which list the same tests."""
    angles = [
        degrees_between(*(tested.profiles[labels == name, system].sum(axis=0) for name in names))
        for system, *names in zip(sizes["test"], sizes["group_a"], sizes["group_b"], strict=True)
    ]
    parts = [
        sizes.assign(measure="size", difference=sizes["estimate"]),
        shapes.assign(measure="profile", difference=np.array(angles)),
    ]
    rows = pd.concat(
        part.assign(weight_a=sizes["mean_a"], weight_b=sizes["mean_b"]) for part in parts
    ).sort_values(["group_a", "group_b"], kind="stable", ignore_index=True)
    rows = rows.assign(
        n_systems=len(tested.means),
        system=rows["test"] + 1,
        statistic=rows["statistic"] ** 2,
        p_fwe=np.minimum(1, 2 * rows["p_fwe"]),
    )
    columns = (
        "n_systems system measure group_a group_b weight_a weight_b difference statistic p p_fwe"
    )
    return rows[[*columns.split(), "ci_low", "ci_high"]]
