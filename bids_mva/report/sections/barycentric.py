"""The sentences that BADA and MUBADA share."""

from bids_mva.report.sections.context import Context
from bids_mva.report.wording import (
    UNCALIBRATED,
    counted,
    fixed,
    joined,
    p_text,
    percent,
    sentences,
)
from bids_mva.stats.resampling import ALPHA

_ROW_SCALINGS = {"sum": "rows were scaled to sum 1", "unit": "rows were scaled to length 1"}
_TABLE_NORMS = {
    "mfa": "each subtable was divided by its first singular value",
    "statis": "subtables were given STATIS weights",
    "mfa-statis": "each subtable was divided by its first singular value and given a STATIS weight",
}
EVIDENCE = {
    "Can the|Is accuracy|Is the fit": "confusion",
    "Do the (conditions|groups) differ in their mean": "null",
    "Does any pair of conditions": "Pairs of conditions",
    "Does any pair of groups": "Pairs of groups",
    "Do the (conditions|groups) differ along": "scree",
    "Do the patterns show": "effects",
    "Do the groups '.*' differ in the (strength|shape)": "Strength and shape of the groups",
    "Do the groups '": "Groups of participants",
}
_VARIANTS = {
    "correspondence": "Rows were compared by the χ² distance between their profiles.",
    "hellinger": "Rows were compared by the Hellinger distance between their profiles.",
    "lda": "Distances used the inverse within-category covariance, with a shrinkage of {:g}.",
}


def draws(context: Context) -> str:
    count = context.summary["Permutations"]
    if context.summary["Exhaustive"]:
        return f"all {counted(count + 1, 'arrangement')}"
    return counted(count, "permutation")


def some(context: Context) -> str:
    """A test of all categories together does not show that each differs from every other."""
    return "The two" if len(context.summary["Conditions"]) == 2 else "At least some of the"


def withheld(context: Context) -> str | None:
    return context.summary["TestsWithheld"]


def omnibus_methods(context: Context, permuted: str, tests_r_squared: bool = True) -> str:
    """How accuracy and the inertia were tested, where they were."""
    if withheld(context):
        return ""
    tested = f"Accuracy was tested by permuting {permuted} ({draws(context)})."
    if context.summary["SmallestP"] is None:  # a result without this key had other tests
        return sentences(tested, "So was R²." * tests_r_squared)
    return sentences(
        tested,
        "The inertia between categories was tested from the products between independent "
        "observations, and its p was taken as that of R²." * tests_r_squared,
        "Where categories seemed to differ in noise or in rows, the p of accuracy was no smaller "
        "than that of the inertia.",
    )


def separation(context: Context, uncalibrated: bool) -> str:
    summary, p = context.summary, context.summary["RSquaredP"]
    described = (
        f"R², the share of the fitted map's variance that lies between categories, is "
        f"{fixed(summary['RSquared'])}, and its mean with permuted labels is "
        f"{fixed(summary['RSquaredNullMean'])}"
    )
    advice = "Read it against that mean, not against 0."
    if p is None:
        return f"{described}. {advice}"
    if uncalibrated:
        return f"{described} (p = {p_text(p)}, by {UNCALIBRATED}). {advice}"
    return (
        f"{described} (p = {p_text(p)}). {advice} The p is that of the inertia between the "
        "categories' true means, which is 0 exactly when the true R² is."
    )


def pairs(context: Context, categories: str) -> str:
    table = context.table("pairs")
    differing = table[table["p_fwe"] <= ALPHA]
    test = _pair_test(context)
    if len(table) == 1:
        verdict = "differ" if len(differing) else "are not shown to differ"
        return f"By {test}, the two mean patterns {verdict} (p = {p_text(table['p_fwe'].iloc[0])})."
    names = [f"{a} vs {b}" for a, b in differing[["condition_a", "condition_b"]].to_numpy()]
    return (
        f"{len(differing):,} of {len(table):,} pairs of {categories} "
        f"{'differs' if len(differing) == 1 else 'differ'} at a family-wise p ≤ {ALPHA} ({test})"
        + f": {joined(names)}" * (0 < len(names) <= 4 and len(names) < len(table))
        + "."
    )


def preprocessing(context: Context) -> str:
    recipe = context.summary["Preprocessing"]
    takes_counts = recipe["Variant"] in ("correspondence", "hellinger")
    norm = _TABLE_NORMS.get(recipe["TableNorm"], "")
    steps = [
        _ROW_SCALINGS.get(recipe["RowScaling"], "") * (not takes_counts),
        "columns were z-scored" if recipe["ColumnScaling"] == "zscore" else "columns were centred",
        norm + " (computed on the barycentres)" * bool(norm and recipe["TableNormOn"] != "rows"),
        "rows were scaled to length 1 and centred again" * recipe["UnitRows"],
    ]
    text = joined(filter(None, steps))
    return sentences(
        f"{text[0].upper()}{text[1:]}.",
        _VARIANTS.get(recipe["Variant"], "").format(recipe["Shrinkage"]),
        "All categories had the same mass." * (recipe["CategoryMasses"] == "equal"),
    )


def inference(context: Context) -> str:
    summary = context.summary
    correction = (
        "Holm's method" if summary["PairTest"] == "permutation" else "the largest statistic"
    )
    has_regions = len(context.table("regions", kind="confidence")) > 0
    return sentences(
        withheld(context)
        or f"Pairs of categories were tested by {_pair_test(context)} "
        f"({counted(summary['PairDraws'], 'draw')}), and corrected by {correction}.",
        f"Confidence regions ({percent(summary['ConfidenceLevel'])}) were "
        f"{summary['ConfidenceRegion']}." * has_regions,
        f"Bootstrap ratios came from {counted(summary['Bootstraps'], 'sample')}.",
    )


def _pair_test(context: Context) -> str:
    test = context.summary["PairTest"]
    return "permutation within the pair" if test == "permutation" else test
