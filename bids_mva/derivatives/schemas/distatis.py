"""What DISTATIS writes."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import IN_SOME, Finding
from bids_mva.derivatives.schema import Glossary, Schema
from bids_mva.derivatives.schemas import distatis_models
from bids_mva.derivatives.schemas.regions import REGION_COLUMNS

_NO_PAIR_TEST = "These distances can be positive on noise, so pairs were not tested."

_SUMMARY = {
    "Distance": "The distance; supplied for your own matrices.",
    "CrossValidated": "Whether the distance is cross-validated.",
    "Normalization": "What each matrix was divided by: mfa, sumpca or none.",
    "Masses": "The mass of each condition.",
    "ROIs": "The ROIs that were analysed.",
    "Unit": "The unit of the tests: participants, or runs when there is one participant.",
    "Matrices": "What the maps are of: each participant's mean matrix, or each single one.",
    "PairTest": "How pairs of conditions were tested; null if they were not.",
    "RvTest": "How RVs were tested; null if they were not.",
    **distatis_models.SUMMARY,
    "Caveats": "For each table of tests, why they were withheld or how to read them.",
    "Regions": "What the ellipses are: confidence, approximate, descriptive or bootstrap.",
    "ConfidenceLevel": "Their level.",
    "RegionCorrection": "How that level allows for the pairs: none, bonferroni or sidak.",
    "Correlation": "The correlation in split halves, noise ceilings and model fits.",
    "Permutations": "The draws of the tests of RVs.",
    "SignFlips": "The draws of the test of pairs.",
    "ClusterDraws": "The simulated gradients that clusters of participants were tested against.",
    "Bootstraps": "The samples of the published procedure.",
    "HalfSamples": "How often the published procedure drew half of each block.",
    "NoiseCovariance": "For crossnobis, the kinds that were used: residuals, diagonal or none.",
    "Observations": "For d′, what the classifier classified.",
    "ClassifierVoxels": "For d′, the most voxels that the classifier kept.",
    "ClassifierComponents": "For d′, the most principal components that it kept.",
}
_GLOSSARY = Glossary(
    run="The run, or the direction of the d′ classifier, where single matrices are mapped.",
    dim="The coordinate on this dimension; n/a where the ROI has fewer dimensions.",
    distance="The distance as it enters DISTATIS: crossnobis and Euclidean ones are squared.",
    rv="The RV coefficient, with equal masses.",
    rv_null_mean="The mean of that RV over all relabellings of the conditions.",
    mean_rv="The mean RV between different matrices, with equal masses.",
    split_half="The correlation between the distances of the odd and of the even runs.",
    ceiling_lower="The correlation with the pooled distances of the other participants.",
    ceiling_upper="The correlation with the pooled distances of all participants.",
    p="The p value, not corrected; n/a where the test would not be valid.",
    **REGION_COLUMNS,
)
_table = _GLOSSARY.table
_AGREEMENT = "split_half ceiling_lower ceiling_upper mean_rv rv_null_mean p p_fwe"
_OWNER = "The participant; n/a for a region of the group."
_TABLES = {
    "distances": _table(
        "Each participant's distance for each pair of conditions.",
        "roi participant_id condition_a condition_b distance",
    ),
    "weights": _table(
        "The weight of each matrix in the compromise.",
        "roi participant_id run weight",
        weight="The matrix's weight in the compromise. The weights of an ROI sum to 1.",
    ),
    "eigenvalues": _table(
        "The positive eigenvalues of the compromise.",
        "roi dimension eigenvalue share",
        eigenvalue="The inertia of the dimension.",
        share="The dimension's share of the positive eigenvalues.",
    ),
    "scores": _table("The conditions on the map of the compromise.", "roi condition dim"),
    "partialscores": _table(
        "Each matrix's conditions, projected on the first 10 dimensions of the compromise.",
        "roi participant_id run condition dim",
    ),
    "rvmap": _table(
        "Each matrix on the first 4 dimensions of the map of the RV coefficients.",
        "roi participant_id run dim",
    ),
    "regions": _table(
        "Ellipses on the map of the compromise.",
        f"roi participant_id condition {' '.join(REGION_COLUMNS)}",
        participant_id=_OWNER,
    ),
    "rvregions": _table(
        "Ellipses on the map of the RV coefficients, where a participant has several matrices.",
        f"roi participant_id {' '.join(REGION_COLUMNS)}",
        participant_id=_OWNER,
    ),
    "pairs": _table(
        "The mean distance of each pair of conditions, and whether it is above zero.",
        "roi condition_a condition_b distance p p_fwe separated tested",
        separated="Whether the two confidence ellipses are apart on any plane, as published.",
    ),
    "rv": _table(
        "The RV of each two matrices, tested by relabelling the conditions.",
        "roi participant_a participant_b run_a run_b rv rv_null_mean p p_fwe",
        participant_a="The first participant of the pair.",
        participant_b="The second participant of the pair.",
        run_a="The first run of the pair.",
        run_b="The second run of the pair.",
    ),
    "reliability": _table(
        "Each participant's agreement with themselves and with the others. The p values are for "
        "mean_rv.",
        f"roi participant_id split_half_distance {_AGREEMENT} outlier",
        split_half_distance="The distance that was computed in each half.",
        outlier="Whether the mean RV, less its null mean, lies far below the other participants'.",
    ),
    "rois": _table(
        "Each ROI's means over participants. The p values are for mean_rv.",
        f"roi n_matrices negative_share {_AGREEMENT}",
        n_matrices="The number of participants, or of runs where runs are the unit.",
        negative_share="The share of the compromise's absolute eigenvalues that is negative.",
    ),
    "null": _table(
        "Each ROI's mean RV when every participant's conditions are relabelled at random.",
        "roi draw mean_rv",
        draw="The permutation; 0 is the observed value, and the only row if the test is withheld.",
    ),
    "roipairs": _table(
        "The RV between two ROIs' mean matrices, and whether they differ in more than scale.",
        "roi_a roi_b n_participants rv p p_fwe tested",
        roi_a="The first ROI of the pair.",
        roi_b="The second ROI of the pair.",
        n_participants="The number of participants who have both ROIs.",
    ),
    "groups": _table(
        "The RV between two groups' mean matrices, and whether they differ in more than scale.",
        "roi group_a group_b rv statistic p p_fwe tested",
        statistic="The squared departure of the two mean matrices from proportionality, in "
        "standard errors.",
    ),
    "clusters": _table(
        "Whether the participants fall into clusters that differ in geometry.",
        "roi n_participants n_clusters separation null_mean stability p p_fwe",
        n_participants="The number of participants who have the ROI.",
        n_clusters="The number of clusters; 1 where the test finds none.",
        separation="The distance between the two sides of the best split, in standard deviations "
        "of the wider side.",
        null_mean="The mean separation of as many participants on a gradient with no gap.",
        stability="The mean stability of the clusters' members; n/a with one cluster.",
    ),
    "clustermembers": _table(
        "The members of the clusters, in the ROIs that have several. A participant who resembles "
        "nobody may be in none.",
        "roi participant_id cluster stability",
        cluster="The cluster, from 1 for the largest. Each ROI has its own numbers.",
        stability="The mean Jaccard index between the participant's cluster and their cluster when "
        "three quarters of the participants are clustered anew; 1 if it never changes.",
    ),
    **distatis_models.TABLES,
    "excluded": _table(
        "The participants, or one participant's runs, that were left out.",
        "participant_id run roi reason",
        run="The run; n/a for all of them.",
        roi="The ROI; n/a for a participant who was left out altogether.",
    ),
}


def findings(contents: Contents) -> Iterator[Finding]:
    summary, pairs = contents.summary, contents.table("pairs")
    if summary["Unit"] != "runs" and len(summary["Conditions"]) > 2:
        question = "Do the participants share a geometry (mean RV)?"
        for _, row in contents.table("rois").iterrows():
            own = {"population": "these participants", "null_mean": row["rv_null_mean"]}
            yield _finding(contents, "rois", question, row, "mean_rv", **own)
    question = "Does any pair of conditions differ (the clearest pair's distance)?"
    for _, rows in pairs.groupby("roi", sort=False):
        best = rows.sort_values(["p_fwe", "distance"], ascending=[True, False]).iloc[0]
        yield _finding(contents, "pairs", question, best, "distance", limit=IN_SOME)
    yield from distatis_models.findings(contents)
    for _, row in contents.table("groups").iterrows():
        names = f"'{row['group_a']}' and '{row['group_b']}'"
        question = f"Do the groups {names} differ in geometry (RV)?"
        yield _finding(contents, "groups", question, row, "rv")
    for _, row in contents.table("roipairs").sort_values(["p_fwe", "rv"]).head(1).iterrows():
        names = f"'{row['roi_a']}' with '{row['roi_b']}'"
        question = f"Do any two ROIs differ in geometry (RV of {names})?"
        yield _finding(contents, "roipairs", question, row, "rv")
    question = "Do the participants fall into clusters (separation)?"
    for _, row in contents.table("clusters").iterrows():
        yield _finding(
            contents, "clusters", question, row, "separation", null_mean=row["null_mean"]
        )


def _finding(
    contents: Contents, table: str, question: str, row: pd.Series, estimate: str, **own: Any
) -> Finding:
    summary, is_tested = contents.summary, pd.notna(row["p_fwe"])
    caveat = (summary["Caveats"] or {}).get(table)
    if is_tested and distatis_models.tested_despite_bias(contents):
        caveat = f"{distatis_models.SHARED_BIAS} {caveat or ''}".strip()
    elif not is_tested and not caveat:
        caveat = "The published ellipses give no p value." if contents.published else _NO_PAIR_TEST
    return Finding(
        question,
        row[estimate],
        roi=row.get("roi"),
        p=row["p"],
        p_fwe=row["p_fwe"],
        caveat=caveat,
        **{"population": contents.population(table, _population(contents, table)), **own},
    )


def _population(contents: Contents, table: str) -> str:
    """The published procedure's half-samples change only what the pairs speak for."""
    if table == "pairs":
        return str(contents.summary["Population"])
    by_run = contents.summary["Unit"] == "runs"
    return "new runs of this participant" if by_run else "new participants"


SCHEMA = Schema(_SUMMARY, _TABLES, findings)
