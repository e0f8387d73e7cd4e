"""What a reader of DISTATIS must be told: each kind of problem once, whatever the ROIs."""

from collections import defaultdict
from typing import Any

from bids_mva.errors import listing
from bids_mva.group.distatis.ellipses import FEWEST_FOR_REGIONS
from bids_mva.group.distatis.maps import CompromiseFit
from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.distatis.reliability import compares_participants
from bids_mva.group.distatis.samples import RoiSample, scaling_bends_distances
from bids_mva.group.distatis.tables import Collector
from bids_mva.group.distatis.units import tests_runs

_BENT = (
    "The conditions' errors are uneven, so dividing imported effects by their root mean square "
    "bends the distances a little. Conditions that all lie equally far apart can then give a yes: "
    "in up to 100% of simulated studies with strong patterns. Confirm with --noise-scaling none."
)
_LARGE_NEGATIVE_SHARE = 0.1
# Among many ROIs, nearly everyone is an outlier in a few by chance.
_LEAST_SHARE_OF_ROIS = 0.25


def add_roi_warnings(
    collector: Collector,
    plan: DistatisPlan,
    fits: dict[str, CompromiseFit],
    regions: list[dict[str, Any]],
    outliers: dict[str, list[str]],
) -> None:
    """``fits`` and ``outliers`` are by ROI, and ``regions`` are the rows of their table.

    An ROI has a signal if participants agree or conditions differ there, or if neither was tested.
    """
    passed = [own for table in ("rois", "pairs") if (own := collector.passed(table)) is not None]
    with_signal = set().union(*passed) if passed else set(fits)
    collector.warn(_of_maps(fits, with_signal))
    collector.warn(_of_regions(plan, fits, with_signal, {row["roi"] for row in regions}))
    collector.warn(_of_outliers(outliers, with_signal))


def _of_maps(fits: dict[str, CompromiseFit], with_signal: set[str]) -> list[str]:
    """Noise has every fault that a map can have, so all ROIs without signal share one warning."""
    warnings, against, unmapped, noisy, empty = [], [], [], [], []
    for roi, fit in fits.items():
        opposed = bool((fit.weights <= 0).any())
        is_noisy = fit.map.negative_share > _LARGE_NEGATIVE_SHARE
        if not len(fit.map.eigenvalues):
            unmapped.append(roi)
        elif roi in with_signal:
            against += [roi] * opposed
            noisy += [roi] * is_noisy
        elif opposed or is_noisy:
            empty.append(roi)
    if against:
        warnings.append(
            f"Some weights are not positive in {listing(against)}: the matrices disagree, and the "
            "compromise is not an average of them. The table of weights says whose."
        )
    if unmapped:
        warnings.append(
            f"There is no map for {listing(unmapped)}: the compromise has no positive eigenvalue."
        )
    if noisy:
        warnings.append(
            f"In {listing(noisy)}, the map leaves out negative eigenvalues that are more than "
            f"{_LARGE_NEGATIVE_SHARE:.0%} of the total: the distances are noisy or far from "
            "Euclidean."
        )
    if empty:
        warnings.append(
            f"No test finds a geometry in {listing(empty)}, and some weights or large eigenvalues "
            "are negative: the maps there may be noise."
        )
    return warnings


def _of_regions(
    plan: DistatisPlan, fits: dict[str, CompromiseFit], with_signal: set[str], drawn: set[str]
) -> list[str]:
    warnings = []
    mapped = [roi for roi, fit in fits.items() if len(fit.map.eigenvalues)]
    if without := [roi for roi in mapped if roi not in drawn and (roi in with_signal or not drawn)]:
        warnings.append(
            f"No regions were drawn for {listing(without)}: they need a map of two dimensions, "
            f"and {FEWEST_FOR_REGIONS} or more {'runs' if plan.by_run else 'participants'}."
        )
    most = max(len(fit.map.eigenvalues) for fit in fits.values())
    if plan.settings.dimensions > max(most, 2):
        warnings.append(
            f"--distatis-dimensions is {plan.settings.dimensions}, but no map has more than {most}."
        )
    return warnings


def _of_outliers(outliers: dict[str, list[str]], with_signal: set[str]) -> list[str]:
    """Where there is nothing to agree on, nobody can fail to agree."""
    rois_of = defaultdict(list)
    for roi, names in outliers.items():
        for name in names if roi in with_signal else ():
            rois_of[name].append(roi)
    far = [
        f"{name} in {rois[0] if len(rois) == 1 else f'{len(rois)} of {len(with_signal)} ROIs'}"
        for name, rois in sorted(rois_of.items(), key=lambda item: -len(item[1]))
        if len(rois) >= _LEAST_SHARE_OF_ROIS * len(with_signal)
    ]
    if not far:
        return []
    uncounted = " Only ROIs with a signal count." * (len(with_signal) < len(outliers))
    return [
        f"These agree far less with the others than the rest do: {listing(far)}. They stay in the "
        f"analysis; check their data.{uncounted}"
    ]


def add_caveats(collector: Collector, plan: DistatisPlan, samples: list[RoiSample]) -> None:
    alone = (
        "With one participant, runs are the unit: the results speak for new runs of this "
        "participant, not for other people."
    )
    collector.warn([alone] * plan.by_run)
    collector.warn(_of_published(plan) if plan.published else _of_pairs(plan), "pairs")
    tables = ["rv", "reliability", "rois"]
    if not plan.unequal_noise or plan.published:
        tables.append("models")
    collector.warn(_of_design(plan), *tables)
    if compares_participants(plan) and scaling_bends_distances(samples):
        for table in ["rois", "models"] if tests_runs(samples) else ["rois"]:
            collector.qualify(_BENT, table)


def _of_published(plan: DistatisPlan) -> list[str]:
    too_small = (
        "The published ellipses treat all resampled matrices as independent, so they are too "
        "small, and conditions can separate on noise. Use the default inference for claims."
    )
    whole = (
        "Whole matrices were bootstrapped. The paper's half-samples within blocks need "
        "--distance dprime, and BOLD fitted with --keep scans."
    )
    return [too_small] if plan.n_half_samples else [too_small, whole]


def _of_pairs(plan: DistatisPlan) -> list[str]:
    if plan.distance == "dprime":
        return [
            "A pair's p value tests whether its two patterns differ from run to run in the same "
            "way. It is not a test of d′, which unequal noise can raise."
        ]
    if plan.tests_pairs:
        return []
    if plan.cross_validated:
        reason = "one participant's cross-validated matrices may share data."
    elif plan.distance == "supplied":
        reason = (
            "your distances may be positive on noise. If they are cross-validated, add "
            "--distatis-cross-validated."
        )
    else:
        reason = (
            f"{plan.distance} distances are positive on noise. Use --distance crossnobis to test."
        )
    return [f"Pairs of conditions were not tested, and the regions are descriptive: {reason}"]


def _of_design(plan: DistatisPlan) -> list[str]:
    """What the design can do to agreement, and to the fit of models."""
    if plan.withholds:
        cause = (
            f"some conditions' {plan.observations} are far noisier than others', which raises d′"
            if plan.unequal_noise
            else f"{plan.distance} distances have a bias that follows the design"
        )
        what = "RVs" if plan.tests_models else "RVs and models"
        return [
            f"{what} were not tested: {cause}, so "
            "matrices agree on noise alone. The maps, split halves, noise ceilings and outliers "
            "carry the same bias, and only describe. Use --distance crossnobis to test."
        ]
    has_models = plan.settings.models or plan.settings.condition_table
    if plan.allows_for_design or not (compares_participants(plan) or has_models):
        return []
    if plan.evenness == "even":
        return []
    if plan.evenness == "assumed":
        return [
            "The timing is unknown, so the tests of RVs and models assume that all conditions had "
            "equal numbers of trials, in an order drawn for each participant. Otherwise "
            f"{plan.distance} distances agree on noise alone."
        ]
    return [
        "The tests of RVs and models assume that noise treats all pairs of conditions alike. With "
        "distances from brain patterns, a fixed order or unequal numbers of trials can make "
        "matrices agree on noise alone, above all if they are not cross-validated."
    ]
