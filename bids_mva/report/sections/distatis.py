"""DISTATIS: what it found, and how."""

from collections.abc import Iterator

import pandas as pd

from bids_mva.report.content import Block, Section
from bids_mva.report.sections import distatis_clusters, distatis_models
from bids_mva.report.sections.context import P_HEADERS, Context
from bids_mva.report.sections.distatis_figures import blocks
from bids_mva.report.sections.distatis_roi import RoiFigures
from bids_mva.report.wording import (
    UNCALIBRATED,
    counted,
    fixed,
    joined,
    listing,
    p_text,
    percent,
    sentences,
    when,
)
from bids_mva.stats.resampling import ALPHA

REFERENCE = (
    "Abdi H, Dunlop JP, Williams LJ (2009). How to compute reliability estimates and display "
    "confidence and tolerance intervals for pattern classifiers using the bootstrap and 3-way "
    "multidimensional scaling (DISTATIS). NeuroImage, 45, 89-95."
)
_MOST_NAMED = 4
_SHARED_BIAS = "these distances have a bias that follows the design, and agree on noise alone"
_DISTANCES = {
    "crossnobis": "cross-validated squared (crossnobis) distances",
    "dprime": "the d′ of a cross-validated linear classifier",
    "correlation": "correlation distances",
    "euclidean": "squared Euclidean distances",
    "supplied": "the supplied distances",
}
_NORMALIZATIONS = {"mfa": "its first eigenvalue", "sumpca": "its trace"}
_CORRECTIONS = {"bonferroni": "Bonferroni", "sidak": "Šidák"}
_REGIONS = {
    "confidence": "Confidence regions ({}) were Hotelling's, from the participants' partial "
    "scores, widened for the fit of the axes.",
    "approximate": "Approximate confidence regions ({}) were Hotelling's, from the runs' partial "
    "scores.",
    "descriptive": "Hotelling's regions ({}) of the partial scores were drawn as a description.",
    "bootstrap": "Confidence ellipses ({}) held the bootstrapped compromises, as published; they "
    "are not calibrated.",
}
_EVIDENCE = {
    "Do the participants share": "reliability",
    "Does any pair": "distances",
    "Does the model|Do the models|Do any two models|Does the weighted sum": "modelfits",
    "Do the groups": "Groups of participants",
    "Do any two ROIs": "Pairs of ROIs",
    "Do the participants fall": "clusters",
    "Do the participants fall into": "rvmap",
}
_COMPARISONS = {
    "roipairs": "Pairs of ROIs whose geometries differ in more than scale",
    "groups": "Comparisons of groups whose geometries differ in more than scale",
}
_CORRELATIONS = {"rho-a": "Rank correlations that allow for ties (ρₐ; Schütt et al., 2023)"}


def section(context: Context) -> Section:
    unit, findings = context.summary["Unit"], [*_agreement(context), _pairs(context)]
    if not context.has("rois", "p_fwe") and context.has("pairs", "p_fwe"):
        findings.insert(0, findings.pop())
    return context.section(
        f"DISTATIS: which geometry do the {unit} share?",
        [
            *findings,
            *distatis_models.findings(context),
            _comparisons(context),
            distatis_clusters.finding(context),
        ],
        [
            *blocks(context),
            *_tables(context),
            *distatis_models.tables(context),
            *distatis_clusters.tables(context),
        ],
        _methods(context),
        [REFERENCE, *distatis_models.references(context)],
        main_figure="compromise",
        evidence=_EVIDENCE,
        terms="A geometry is the set of distances between the conditions. RV is 1 where two agree.",
        of_roi=lambda name: RoiFigures(context, name).in_brief(),
    )


def _agreement(context: Context) -> list[str]:
    summary, rois = context.summary, context.table("rois")
    if len(summary["Conditions"]) == 2:
        return ["Two conditions have one distance, so there is no geometry to agree on."]
    rois = rois.loc[(rois["rv_null_mean"] - rois["mean_rv"]).sort_values(kind="stable").index]
    values = "; ".join(_rv(row) for _, row in rois.head(_MOST_NAMED).iterrows())
    opening = (
        "Mean RV" if len(rois) <= _MOST_NAMED else "Where it is farthest above its null, mean RV"
    )
    if not context.has("rois", "p_fwe"):
        reason = "their matrices may share data" if summary["Unit"] == "runs" else _SHARED_BIAS
        return [
            f"Agreement between the {summary['Unit']} was not tested: {reason}.",
            f"{opening} is {values}.",
        ]
    agreeing = rois["roi"][rois["p_fwe"] <= ALPHA]
    verdict = "The test does not show that the participants' distance matrices agree beyond chance."
    if len(agreeing):
        count = f" ({len(agreeing)} of {len(rois)} ROIs)" * (len(rois) > 1)
        where = joined(agreeing, 6) + count
        verdict = f"The participants' distance matrices agree beyond chance in {where}."
    return [
        verdict,
        f"{opening} is {values}. The test relabels each participant's conditions "
        f"({counted(summary['Permutations'], 'permutation')})"
        f"{when(len(rois) > 1, ', with p corrected over ROIs')}. It speaks for these participants: "
        "a small p means that some of them share a geometry, not that each does.",
    ]


def _rv(row: pd.Series) -> str:
    p = f", p = {p_text(row['p_fwe'])}" if pd.notna(row["p_fwe"]) else ""
    null = fixed(row["rv_null_mean"])
    return f"{fixed(row['mean_rv'])} in {row['roi']} (permutation mean {null}{p})"


def _pairs(context: Context) -> str:
    summary, pairs = context.summary, context.table("pairs")
    if context.has("pairs", "p_fwe"):
        pairs = pairs.dropna(subset="p_fwe")
        found = pairs["p_fwe"] <= ALPHA
        claim = (
            f"with a distance above zero, at p ≤ {ALPHA} corrected over {_family(context)} "
            f"({summary['PairTest']}; {counted(summary['SignFlips'], 'draw')})"
        )
        population = f"This speaks for {context.population('pairs', summary['Population'])}."
    elif len(pairs := pairs.dropna(subset="separated")):
        found = pairs["separated"].eq(True)
        claim = f"whose confidence ellipses do not overlap, by {UNCALIBRATED}"
        population = "Ellipses separate on noise too, so this is no evidence of a difference."
    else:
        return "Pairs of conditions were not tested, so the maps only describe these data."
    counts = found.groupby(pairs["roi"], sort=False).agg(["sum", "size"])
    counts = counts.sort_values("sum", ascending=False, kind="stable")
    parts = [f"{hits:,} of {total:,} in {roi}" for roi, (hits, total) in counts.iterrows()]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [f"{counts['sum'].iloc[_MOST_NAMED:].sum():,} in the other ROIs"]
    return f"Pairs of conditions {claim}: {joined(parts)}. {population}"


def _family(context: Context) -> str:
    return "pairs and ROIs" if len(context.summary["ROIs"]) > 1 else "pairs"


def _comparisons(context: Context) -> str:
    found = [
        f"{claim}, at a family-wise p ≤ {ALPHA}: {(table['p_fwe'] <= ALPHA).sum():,} of "
        f"{len(table):,}."
        for name, claim in _COMPARISONS.items()
        if len(table := context.table(name).dropna(subset="p_fwe"))
    ]
    over_people = found and context.summary["Unit"] != "runs"
    return sentences(*found, when(over_people, "This speaks for new participants."))


def _tables(context: Context) -> Iterator[Block]:
    pair = {"condition_a": "First", "condition_b": "Second", "distance": "Mean distance"}
    ceiling = {"ceiling_lower": "Ceiling, lower", "ceiling_upper": "Ceiling, upper"}
    tables = {
        "rois": (
            "ROIs",
            when(context.has("rois", "p_fwe"), "The p values are for the mean RV."),
            {
                "n_matrices": "Matrices",
                "mean_rv": "Mean RV",
                "rv_null_mean": "Permutation mean",
                "split_half": "Split-half",
                **ceiling,
            },
        ),
        "pairs": ("Pairs of conditions", "", {**pair, "separated": "Apart, as published"}),
        "roipairs": (
            "Pairs of ROIs",
            "The p values are for a difference; the RV of the mean matrices only describes.",
            {"roi_a": "First", "roi_b": "Second", "n_participants": "Participants", "rv": "RV"},
        ),
        "groups": (
            "Groups of participants",
            "The p values are for a difference; the RV of the mean matrices only describes.",
            {"group_a": "First", "group_b": "Second", "rv": "RV"},
        ),
    }
    for name, (title, reading, headers) in tables.items():
        table = context.table(name)
        if context.has(name, "p_fwe"):
            table = table.sort_values(["p_fwe", "p"], kind="stable")
            reading = sentences(reading, "The smallest p comes first.")
        elif name == "pairs" and not context.has(name, "separated"):
            continue
        elif name in ("roipairs", "groups"):
            reading = "These were not tested, and only describe."
        if len(table):
            yield listing(title, reading, table, {"roi": "ROI", **headers, **P_HEADERS})


def _correlations(context: Context) -> str:
    each = context.table("reliability")
    found = {
        "split-half reliability": each["split_half"].notna().any(),
        "noise ceilings": each["ceiling_lower"].notna().any(),
        "model fits": context.has("models"),
    }
    kind, of_cosines = context.summary["Correlation"], ""
    if kind == "whitened-cosine":
        uses = joined(name for name in ("noise ceilings", "model fits") if found.pop(name))
        of_cosines = when(uses, f"Whitened cosines (RV coefficients) were used for {uses}.")
        kind = "pearson"
    uses = joined(name for name, is_found in found.items() if is_found)
    named = _CORRELATIONS.get(kind, f"{kind.title()} correlations")
    in_halves = set(each["split_half_distance"].dropna()) - {context.summary["Distance"]}
    return sentences(
        when(uses, f"{named} were used for {uses}."),
        of_cosines,
        *(
            f"Where a half had too few runs, the halves were compared by {_DISTANCES[name]}."
            for name in sorted(in_halves)
        ),
    )


def _methods(context: Context) -> str:
    summary = context.summary
    people = context.table("reliability")["participant_id"].nunique()
    divisor = _NORMALIZATIONS.get(summary["Normalization"])
    correction = _CORRECTIONS.get(summary["RegionCorrection"])
    half_samples = summary["HalfSamples"]
    corrected = when(len(summary["ROIs"]) > 1, ", corrected over ROIs")
    relabelling = summary["RvTest"] or "relabelling each participant's conditions"
    scaled = summary["Distance"] != "supplied" and summary["Settings"]["noise_scaling"] == "auto"
    return sentences(
        f"In each ROI ({joined(summary['ROIs'])}), {len(summary['Conditions'])} conditions were "
        f"compared by {_DISTANCES[summary['Distance']]}, in {counted(people, 'participant')}.",
        when(scaled, context.noise_scaling),
        when(
            "residuals" in (summary["NoiseCovariance"] or ()),
            "Where there were residuals, their shrunk covariance whitened the patterns, which "
            "makes these Mahalanobis distances.",
        ),
        f"The classifier used up to {summary['ClassifierVoxels']} voxels and "
        f"{summary['ClassifierComponents']} principal components, chosen on the training half of "
        "the runs."
        if summary["Distance"] == "dprime"
        else "",
        f"The {summary['Unit']}' matrices were double-centred"
        + f", each divided by {divisor}," * bool(divisor)
        + " and combined into a compromise by DISTATIS (Abdi et al., 2009), with weights from the "
        "first eigenvector of their RV coefficients.",
        when(
            summary["Matrices"] == "each" and summary["Unit"] != "runs",
            "Each of a participant's matrices entered the compromise by itself; the tests "
            + when(not context.published, "and confidence regions ")
            + "took each participant's mean.",
        ),
        f"The conditions had unequal masses ({joined(masses)}; others 1)."
        if (masses := summary["Settings"]["distatis_masses"])
        else "",
        f"Mean RV was tested by {relabelling} "
        f"({counted(summary['Permutations'], 'permutation')}){corrected}."
        * bool(summary["Permutations"]),
        context.stated("pairs"),
        f"Half the scans of each block were drawn {counted(half_samples, 'time')}."
        * bool(half_samples),
        f"The matrices were bootstrapped {summary['Bootstraps']:,} times."
        * bool(summary["Bootstraps"]),
        _REGIONS[summary["Regions"]].format(percent(summary["ConfidenceLevel"]))
        * context.has("regions"),
        when(
            context.has("regions") and correction,
            f"That level allowed for all pairs of conditions, by {correction}'s correction.",
        ),
        _correlations(context),
        context.stated("roipairs", "groups"),
        distatis_models.methods(context),
        distatis_clusters.methods(context),
    )
