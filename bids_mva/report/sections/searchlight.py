"""The searchlight: what it found, and how it was done."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from bids_mva.derivatives.schemas.searchlight import IN_SOME
from bids_mva.report.content import Section
from bids_mva.report.sections.context import Context
from bids_mva.report.sections.searchlight_figures import blocks, map_title, places_of
from bids_mva.report.wording import counted, joined, number, p_text, sentences, when
from bids_mva.stats.resampling import ALPHA

_OF_DISTANCES = (
    "Walther A, Nili H, Ejaz N, Alink A, Kriegeskorte N, Diedrichsen J (2016). Reliability of "
    "dissimilarity measures for multi-voxel pattern analysis. NeuroImage, 137, 188-200."
)
_OF_SEARCHLIGHTS = (
    "Kriegeskorte N, Goebel R, Bandettini P (2006). Information-based functional brain mapping. "
    "Proceedings of the National Academy of Sciences, 103, 3863-3868."
)
_OF_TFCE = (
    "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: addressing problems of "
    "smoothing, threshold dependence and localisation in cluster inference. NeuroImage, 44, 83-98."
)
_OF_SKEW = (
    "Hall P (1992). On the removal of skewness by transformation. Journal of the Royal Statistical "
    "Society B, 54, 221-228."
)
_MOST_FINDINGS = 8


def section(context: Context) -> Section:
    is_tested = context.has("maps", "p")
    tests_models = bool(context.table("maps", measure="model")["p"].notna().any())
    references = [_OF_SEARCHLIGHTS, _OF_DISTANCES, *[_OF_TFCE] * is_tested]
    return context.section(
        "Searchlight: where do the patterns differ?",
        _findings(context) if is_tested else [_without_group(context)],
        blocks(context),
        sentences(_measures(context), when(is_tested, _test(context, tests_models))),
        sorted(references + [_OF_SKEW] * tests_models),
        main_figure="crossnobis" if is_tested else "participants",
    )


def _without_group(context: Context) -> str:
    return sentences(
        "Each participant's maps are saved in their own space.", context.summary["NoGroupMap"]
    )


def _findings(context: Context) -> Iterator[str]:
    maps = context.table("maps")
    yield from (_finding(context, row) for row in maps.head(_MOST_FINDINGS).to_dict("records"))
    summary = context.summary
    yield sentences(
        f"The p values are corrected over {summary['TestedPlaces']:,} {places_of(context)}, and "
        "over the maps of each kind.",
        IN_SOME,
        f"A significant place is the centre of a neighbourhood: its information may lie up to "
        f"{summary['Radius']:g} mm away.",
    )


def _finding(context: Context, row: Mapping[Any, Any]) -> str:
    title = map_title(row)
    if pd.isna(row["p_fwe"]):
        return f"{title}: not tested. {row['caveat']}"
    p, caveat = f"p = {p_text(row['p_fwe'])}", when(pd.notna(row["caveat"]), row["caveat"])
    if row["p_fwe"] > ALPHA:
        return sentences(f"{title}: not shown to be above chance anywhere ({p}).", caveat)
    clusters = context.table("clusters", measure=row["measure"])
    clusters = clusters[clusters["name"] == row["name"]] if pd.notna(row["name"]) else clusters
    first = clusters.iloc[0]
    where = (
        f"at vertex {first['vertex']:.0f} of the {first['structure'].replace('cortex_', '')} cortex"
        if pd.notna(first["vertex"])
        else f"at ({', '.join(number(round(first[axis])) for axis in 'xyz')}) mm"
    )
    return (
        f"{title}: above chance in {counted(len(clusters), 'cluster')}, with "
        f"{row['n_significant']:,.0f} {places_of(context)} in all ({p}). The largest has its peak "
        f"{where}, where t is {number(first['t'])}."
    )


def _measures(context: Context) -> str:
    summary, maps = context.summary, context.table("maps")
    radius, rois = f"{summary['Radius']:g} mm", summary["ROIs"]
    mesh = "the participant's" if summary["OwnMeshes"] else "the participant's or a template's"
    disc = f"a geodesic disc of radius {radius} on {mesh} mid-thickness surface"
    neighbourhood = {
        "volume": f"a sphere of radius {radius} around every voxel",
        "surface": f"{disc} around every vertex",
        "grayordinates": f"{disc} around every cortical vertex, and a sphere of that radius within "
        "its structure around every other grayordinate",
    }[summary["Geometry"]]
    is_imported = summary["Input"] == "betas" and summary["InputStatistic"] not in ("t", "z")
    uses_halves = len(summary["AllRunPairs"] or ()) < len(summary["Participants"])
    effects, models = (maps["name"][maps["measure"] == own] for own in ("effect", "model"))
    return sentences(
        f"In each of {counted(len(summary['Participants']), 'participant')}, a searchlight "
        f"(Kriegeskorte et al., 2006) took {neighbourhood}"
        f"{when(list(rois) != ['brain'], f', within the ROIs {joined(rois)}')}.",
        when(summary["NoiseScaling"], context.noise_scaling),
        f"From the estimates of each condition ({joined(summary['Conditions'])}) in each run, it "
        "computed the mean over pairs of conditions of the cross-validated squared distance "
        "(crossnobis, with a diagonal noise covariance; Walther et al., 2016), and the balanced "
        "accuracy of the nearest barycentre, leaving out one run at a time.",
        when(
            len(effects),
            f"The strength of each effect ({joined(effects)}) was the mean product of its "
            "contrasts' patterns between different runs.",
        ),
        when(
            len(models),
            f"The fit of each model ({joined(models)}) was its covariance with the distances, "
            f"cross-validated between {_validated_between(summary)}.",
        ),
        when(
            len(models) and summary["NoiseScaling"] and is_imported and uses_halves,
            "With odd and even runs, each voxel was instead divided by the spread of the runs "
            "within each half, shrunk towards that of the median voxel.",
        ),
    )


def _validated_between(summary: Mapping[str, Any]) -> str:
    n_with_all = len(summary["AllRunPairs"] or ())
    if not n_with_all:
        return "odd and even runs"
    with_gaps = ", or between odd and even runs where some lacked a condition"
    return f"all pairs of runs{when(n_with_all < len(summary['Participants']), with_gaps)}"


def _test(context: Context, tests_models: bool) -> str:
    summary = context.summary
    tests_partial = summary["Tests"] is not None
    share = "more than half of the" if tests_partial else "all"
    return sentences(
        when(
            summary["CarriedToTemplate"],
            f"Only the finished maps were carried to {summary['GroupSpace']}, with the "
            "preprocessing's transforms and linear interpolation.",
        ),
        f"In the {summary['TestedPlaces']:,} {places_of(context)} that {share} "
        f"{len(summary['GroupParticipants'])} participants shared, each map was tested against "
        f"chance by a one-sided t, with {counted(summary['Permutations'], 'sign flip')} over "
        "participants.",
        when(tests_partial, "A participant who lacked a place added nothing to its sum."),
        "The family-wise error, over all places and all maps of a kind, was controlled by the "
        "largest threshold-free cluster enhancement (Smith and Nichols, 2009; E = 0.5, H = 2, 100 "
        "steps), and separately by the largest t.",
        "As unequal noise can lift an accuracy above chance, its p was taken to be no less than "
        "that of the distance at the same place.",
        when(
            tests_models,
            "Where a model's fits were skewed downwards on average, its t was first lowered by "
            "Hall's (1992) transformation.",
        ),
    )
