"""What DISTATIS writes about models of the distances."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import GAIN, IN_SOME, THESE_CONDITIONS, Finding
from bids_mva.derivatives.schema import Glossary

SHARED_BIAS = (
    "These distances have a bias that follows the design, so this test can be significant on noise."
)
_MOST_PAIRS = 10

SUMMARY = {
    "Models": "What each model was made of: a matrix, or a factor or feature of the condition "
    "table.",
    "ModelTest": "How models were tested; null if they were not.",
    "ModelPairTest": "How two models were compared; null if they were not.",
    "ModelCeilingTest": "How models were compared with the noise ceiling; null if they were not.",
    "ModelBootstraps": "The samples of the bootstrap over participants and conditions.",
}
_table = Glossary(
    dim="The coordinate on this dimension; n/a where the ROI has fewer dimensions.",
    rv="The RV coefficient, with equal masses.",
    ceiling_lower="The correlation with the pooled distances of the other participants.",
    ceiling_upper="The correlation with the pooled distances of all participants.",
    model="The model, named after its file or its column of the condition table.",
    correlation="The correlation, or whitened cosine, of the model's and the measured distances.",
    rho_a="With Spearman's correlation and a model that has ties: ρₐ, which does not reward them. "
    "The tables that compare models then hold ρₐ too.",
    shortfall="The lower bound of the noise ceiling, less the fit.",
    p="The p value, not corrected; n/a where the test would not be valid.",
    se_conditions="With --distatis-new-conditions, the standard error over new participants and "
    "new conditions.",
    p_conditions="The p value for new participants and new conditions, not corrected.",
    p_fwe_conditions="That p value, corrected for all rows of this table.",
).table
_TESTS = "p p_fwe tested se_conditions p_conditions p_fwe_conditions"
TABLES = {
    "models": _table(
        "Each model's mean correlation over participants, whether it fits, its RV with the mean "
        "matrix, and its place on the map of the RV coefficients.",
        f"roi model correlation ceiling_lower ceiling_upper {_TESTS} weight rv rho_a dim",
        weight="The model's share of the weighted sum that fits all participants best, with every "
        "model scaled to one size. All are 0 where no model fits.",
    ),
    "modelfits": _table(
        "Each model's correlation with each participant's distances.",
        "roi participant_id model correlation rho_a",
    ),
    "modelpairs": _table(
        "Whether two models differ in fit. The tests are two-sided.",
        f"roi model_a model_b difference {_TESTS}",
        model_a="The first model of the pair.",
        model_b="The second model of the pair.",
        difference="The first model's mean fit, less the second's.",
    ),
    "modelceilings": _table(
        "Whether each model falls short of the noise ceiling, and so leaves something unexplained.",
        f"roi model correlation ceiling_lower shortfall {_TESTS}",
    ),
    "modelsums": _table(
        "The weighted sum of all models, and whether it falls short of the noise ceiling.",
        "roi correlation ceiling_lower shortfall p p_fwe tested",
        correlation="The mean fit to a participant who was left out in choosing the weights.",
    ),
    "modelsumfits": _table(
        "The fit to each participant of the weighted sum of models that fits the others best.",
        "roi participant_id correlation",
    ),
    "modelscores": _table(
        "Each model's conditions, projected on the map of the compromise.",
        "roi model condition dim",
    ),
}


def findings(contents: Contents) -> Iterator[Finding]:
    yield from _findings(contents, "")
    if contents.summary["ModelBootstraps"]:
        yield from _findings(contents, "_conditions")


def fit_name(contents: Contents) -> str:
    names = {"whitened-cosine": "whitened cosine", "rho-a": "ρₐ"}
    return names.get(contents.summary["Correlation"], "correlation")


def tested_despite_bias(contents: Contents) -> bool:
    """Whether biased distances were tested with no look at the design, as the first release did."""
    is_biased = contents.summary["Distance"] in ("correlation", "euclidean")
    return is_biased and (contents.published or contents.summary["Tests"] is None)


def _findings(contents: Contents, suffix: str) -> Iterator[Finding]:
    """``suffix`` chooses the columns of p values."""
    summary, caveats = contents.summary, contents.summary["Caveats"] or {}
    population = "new runs of this participant" if summary["Unit"] == "runs" else "new participants"
    scope = " for new conditions too" if suffix else ""
    limit = " ".join([IN_SOME, GAIN] if suffix else [IN_SOME, THESE_CONDITIONS, GAIN])
    for table, question, row, estimate in _questions(contents, suffix, scope):
        p, p_fwe = row[f"p{suffix}"], row[f"p_fwe{suffix}"]
        caveat = caveats.get(table) or caveats.get("models")
        if pd.notna(p_fwe) and tested_despite_bias(contents):
            caveat = f"{SHARED_BIAS} {caveat or ''}".strip()
        whom = (
            f"{population} and new conditions" if suffix else contents.population(table, population)
        )
        yield Finding(
            question,
            row[estimate],
            whom,
            row["roi"],
            p=p,
            p_fwe=p_fwe,
            caveat=caveat,
            limit=limit if table == "models" else None,
        )


def _questions(
    contents: Contents, suffix: str, scope: str
) -> Iterator[tuple[str, str, dict[Any, Any], str]]:
    """The table, question and row of each finding, and the column of its estimate."""
    for row in contents.table("models").to_dict("records"):
        question = f"Does the model '{row['model']}' fit{scope} ({fit_name(contents)})?"
        yield "models", question, row, "correlation"
    pairs = contents.table("modelpairs")
    if are_many := len(pairs) > _MOST_PAIRS * len(contents.summary["ROIs"]):
        ranked = pairs.assign(difference=pairs["difference"].abs())
        ranked = ranked.sort_values([f"p_fwe{suffix}", "difference"], ascending=[True, False])
        pairs = ranked.drop_duplicates("roi").sort_index()
    for row in pairs.to_dict("records"):
        names = f"'{row['model_a']}' and '{row['model_b']}'"
        question = f"Do the models {names} differ in fit{scope} (the first less the second)?"
        if are_many:
            question = f"Do any two models differ in fit{scope} (the clearest pair's difference)?"
        yield "modelpairs", question, row, "difference"
    falls_short = f"fall short of the noise ceiling{scope} (shortfall)?"
    for row in contents.table("modelceilings").to_dict("records"):
        yield "modelceilings", f"Does the model '{row['model']}' {falls_short}", row, "shortfall"
    for row in [] if suffix else contents.table("modelsums").to_dict("records"):
        yield "modelsums", f"Does the weighted sum of the models {falls_short}", row, "shortfall"
