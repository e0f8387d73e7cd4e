"""What BADA and MUBADA both write, and the findings that they share."""

from collections.abc import Iterator

import numpy as np

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import Finding
from bids_mva.derivatives.schema import Glossary, TableSchema
from bids_mva.derivatives.schemas.regions import REGION_COLUMNS
from bids_mva.methods.bada.accuracy import few_folds_caveat
from bids_mva.stats.resampling import resolution_warning

SUMMARY = {
    "Rows": "The number of observations.",
    "Columns": "The number of voxels or other columns, over all subtables.",
    "Subtables": "The number of subtables.",
    "Preprocessing": "How rows, columns and subtables were scaled, and the variant.",
    "Eigenvalues": "The inertia between categories on each dimension.",
    "DimensionP": "For each dimension, the p value for there being at least that many.",
    "RSquared": "The share of the rows' inertia on the map that lies between categories.",
    "RSquaredNullMean": "The mean of R² with permuted labels.",
    "RSquaredP": "The p value for there being any inertia between categories, and so any true R².",
    "RSquaredInterval": "The 95% bootstrap interval of R². It shows stability, and is no test.",
    "RSquaredError": "The jackknife standard error of R², over the folds.",
    "PartialScores": "heldout: the partial scores are of held-out rows. fixed: of fitted ones.",
    "FixedAccuracy": "The accuracy on the fitted rows, which is near 1 on noise too.",
    "CrossValidatedAccuracy": "The accuracy on held-out rows.",
    "ChanceAccuracy": "1 over the number of categories.",
    "AccuracyNullMean": "The mean held-out accuracy with permuted labels.",
    "AccuracyP": "The p value of the held-out accuracy.",
    "BalancedAccuracy": "The mean of the categories' held-out accuracies.",
    "BalancedAccuracyP": "The p value of the balanced accuracy.",
    "AccuracyCaveat": "Why a high accuracy shows nothing in this study; null if it does.",
    "TestsWithheld": "Why the p values and confidence regions are missing; null if they are not.",
    "SmallestP": "The smallest p that each test can give: of Accuracy, RSquared and Pairs.",
    "LeaveOut": "What each fold of the cross-validation leaves out.",
    "Permutations": "The number of permutations.",
    "Exhaustive": "Whether those are all that exist.",
    "PairTest": "The kind of draws for the test of pairs.",
    "PairDraws": "The number of those draws.",
    "Bootstraps": "The number of bootstrap samples.",
    "ConfidenceRegion": "How confidence regions are made.",
    "ConfidenceLevel": "Their level.",
}
GLOSSARY = Glossary(
    predicted="The category whose barycentre is nearest.",
    distance="The distance between the barycentres, which is above 0 on noise too.",
    part="What the subtables have in common: participant, roi or group.",
    name="The name of that participant, ROI or group.",
    inertia="The fitted partial inertia, which noise has too. Over all subtables it adds up to the "
    "eigenvalue.",
    contribution="The partial inertia as a share of the eigenvalue.",
    heldout_inertia="The partial inertia that held-out rows confirm: the product of their partial "
    "scores with the barycentres. It is near 0 on noise, and can be negative.",
    heldout_contribution="That as a share of the eigenvalue.",
    accuracy="The share of held-out rows that were classified correctly.",
    balanced_accuracy="The mean of that share over the categories.",
    caveat="Why a high accuracy shows nothing in this study; n/a if it does.",
)
PAIR_COLUMNS = "condition_a condition_b distance p p_fwe"
_INERTIA = "dimension inertia contribution heldout_inertia heldout_contribution"
_KIND = "fixed: the rows were fitted. heldout: each was left out of the fit."


def tables(glossary: Glossary, row: str, subtable: str) -> dict[str, TableSchema]:
    """``row`` and ``subtable`` are the columns that name one."""
    table = glossary.table
    return {
        "eigenvalues": table(
            "The inertia between categories on each dimension.",
            "dimension eigenvalue share p",
            eigenvalue="The inertia of the dimension.",
            share="Its share of the inertia between categories.",
            p="The p value for there being at least this many dimensions.",
        ),
        "scores": table("The barycentre of each category on the map.", "condition dim"),
        "jackknife": table(
            "Each barycentre with its standard error, from leaving out each fold on fixed axes.",
            "kind condition dimension score standard_error",
            kind="fixed: of the fitted rows, which lie apart on noise too. heldout: of the "
            "held-out rows.",
            score="The mean score of the category's rows.",
            standard_error="Its jackknife error; for held-out rows times √2, as folds share rows.",
        ),
        "observations": table(
            "Each row on the map, and the category that it was given.",
            f"{row} kind predicted dim",
            kind=_KIND,
        ),
        "confusion": table(
            "Both confusion matrices.",
            "kind actual predicted count",
            kind=_KIND,
            actual="The true category.",
            count="The number of rows.",
        ),
        "pairs": table("Whether each pair of categories differs.", PAIR_COLUMNS),
        "null": table(
            "The statistics of each permutation.",
            "r_squared accuracy balanced_accuracy",
            r_squared="R² with the labels permuted.",
        ),
        "regions": table(
            "The regions of each category. The key ConfidenceRegion says how those were made.",
            " ".join(["condition", *REGION_COLUMNS]),
            **REGION_COLUMNS,
        ),
        "subtables": table(
            "The size and normalisation of each subtable.",
            f"{subtable} columns scale weight",
            columns="The number of voxels or other columns.",
            scale="The factor on its columns; with MFA, 1 over the first singular value.",
            weight="The STATIS weight, or 1.",
        ),
        "subtablescores": table(
            "The partial scores: the barycentres as each subtable sees them. The key PartialScores "
            "says whether they are held out.",
            f"{subtable} condition dim",
        ),
        "contributions": table(
            "What each subtable adds to each dimension.",
            f"{subtable} {_INERTIA}",
        ),
        "partialscores": table(
            "The mean partial scores of each participant, ROI and group of participants.",
            "part name condition dim",
        ),
        "partialinertia": table(
            "What each participant, ROI and group of participants adds to each dimension.",
            f"part name {_INERTIA}",
        ),
        "accuracy": table(
            "Cross-validated accuracy from the columns of each part alone. It is not tested.",
            "part name accuracy balanced_accuracy caveat",
        ),
    }


def accuracy_caveat(contents: Contents) -> str:
    """From the saved draws, which every release wrote."""
    summary, draws = contents.summary, contents.table("null")["accuracy"].dropna()
    accuracies = np.append(summary["CrossValidatedAccuracy"], draws)
    return few_folds_caveat(accuracies, summary["Exhaustive"]) or ""


def accuracy_finding(contents: Contents, categories: str, balanced: bool) -> Finding:
    summary = contents.summary
    column, estimate, p = (
        ("balanced_accuracy", summary["BalancedAccuracy"], summary["BalancedAccuracyP"])
        if balanced
        else ("accuracy", summary["CrossValidatedAccuracy"], summary["AccuracyP"])
    )
    caveats = [_caveat(contents, "Accuracy", "accuracy"), accuracy_caveat(contents)]
    if summary["LeaveOut"] not in ("run", "participant"):
        caveats.append(
            "Training and test rows share a run, so the accuracy is biased: compare it with the "
            "null's mean, not with chance."
        )
    return Finding(
        f"Can the {categories} be told apart ({column.replace('_', ' ')})?",
        estimate,
        summary["Population"],
        null_mean=contents.table("null")[column].mean(),
        p=p,
        p_fwe=p,
        caveat=" ".join(filter(None, caveats)) or None,
    )


def mean_findings(
    contents: Contents, categories: str, r_squared_caveat: str | None = None
) -> Iterator[Finding]:
    """R², the best pair, and the second dimension."""
    summary, caveat = contents.summary, _caveat(contents, "RSquared", "R²")
    yield Finding(
        f"Do the {categories} differ in their mean patterns (R²)?",
        summary["RSquared"],
        summary["Population"],
        null_mean=summary["RSquaredNullMean"],
        p=summary["RSquaredP"],
        p_fwe=summary["RSquaredP"],
        caveat=r_squared_caveat or caveat,
    )
    pairs = contents.table("pairs")
    best = pairs.sort_values(["p_fwe", "p", "distance"], ascending=[True, True, False]).iloc[0]
    yield Finding(
        f"Does any pair of {categories} differ (distance)?",
        best["distance"],
        summary["Population"],
        p=best["p"],
        p_fwe=best["p_fwe"],
        caveat=_caveat(contents, "Pairs", "pairs"),
    )
    for second in contents.table("eigenvalues", dimension=2).itertuples():
        yield Finding(
            f"Do the {categories} differ along a second dimension (share of inertia)?",
            second.share,
            summary["Population"],
            p=second.p,
            p_fwe=second.p,
            caveat=caveat,
        )


def _caveat(contents: Contents, key: str, test: str) -> str | None:
    summary = contents.summary
    smallest = summary["SmallestP"][key] if summary["SmallestP"] else 0.0
    return (
        summary["TestsWithheld"]
        or "".join(resolution_warning(f"the test of {test}", smallest))
        or None
    )
