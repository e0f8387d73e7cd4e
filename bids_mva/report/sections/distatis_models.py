"""Models of the distances: their part of the section of DISTATIS."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bids_mva.report.content import Block
from bids_mva.report.figures import factor_maps
from bids_mva.report.sections.context import P_HEADERS, Context
from bids_mva.report.sections.distatis_model_figures import fit_label, plots
from bids_mva.report.wording import counted, joined, listing, sentences, when
from bids_mva.stats.resampling import ALPHA

_WHITENING = (
    "Diedrichsen J, Berlot E, Mur M, Schütt HH, Shahbazi M, Kriegeskorte N (2021). Comparing "
    "representational geometries using whitened unbiased-distance-matrix similarity. Neurons, "
    "Behavior, Data analysis, and Theory, 5(3)."
)
_MOST_NAMED = 4
_CLAIMS = {
    "models": "Fits of a model to an ROI that are above zero",
    "modelpairs": "Pairs of models that differ in fit",
    "modelceilings": "Fits that fall short of the noise ceiling",
    "modelsums": "ROIs in which the weighted sum of the models falls short of it",
}
_SOURCES = {
    "matrix": "came as a matrix of distances",
    "factor": "coded whether two conditions have the same level of that factor",
    "feature": "took the squared difference between two conditions in that feature",
}


def findings(context: Context) -> list[str]:
    if not context.has("models", "p_fwe") and not context.has("modelpairs", "p_fwe"):
        return []
    by_run = context.summary["Unit"] == "runs"
    usual = "new runs of this participant" if by_run else "new participants"
    tables_of: dict[str, list[str]] = {}
    for name in _CLAIMS:
        tables_of.setdefault(context.population(name, usual), []).append(name)
    found = [
        f"Models were tested at a family-wise p ≤ {ALPHA}, for these conditions in {whom}. {counts}"
        for whom, names in tables_of.items()
        if (counts := _counts(context, "p_fwe", names))
    ]
    for_new = _counts(context, "p_fwe_conditions", _CLAIMS)
    if for_new:
        found.append(f"They were also tested for new participants and new conditions. {for_new}")
    return found


def _counts(context: Context, column: str, names: Iterable[str]) -> str:
    parts = []
    for name in names:
        table = context.table(name)
        if column in table and len(table := table.dropna(subset=column)):
            hits = table[table[column] <= ALPHA].sort_values(column, kind="stable")
            named = f" ({_winners(hits)})" if name == "modelpairs" and len(hits) else ""
            parts.append(f"{_CLAIMS[name]}: {len(hits):,} of {len(table):,}{named}.")
    return sentences(*parts)


def _winners(hits: pd.DataFrame) -> str:
    words = []
    for row in hits.to_dict("records"):
        names = [row["model_a"], row["model_b"]]
        better, worse = names if row["difference"] > 0 else names[::-1]
        words.append(f"'{better}' beats '{worse}' in {row['roi']}")
    return joined(words, _MOST_NAMED)


def figures(context: Context) -> Iterator[Block]:
    yield from plots(context)


def places(context: Context, roi: str) -> dict[str, np.ndarray]:
    """Each model's place on the first plane of the ROI's RV map."""
    table = context.table("models", roi=roi)
    return factor_maps.centres(table, "model", (1, 2)) if len(table) else {}


def tables(context: Context) -> Iterator[Block]:
    fit = {"correlation": fit_label(context), "ceiling_lower": "Ceiling, lower"}
    compared = {**fit, "correlation": fit_label(context, compared=True)}
    shown = {
        "models": (
            "Models",
            sentences("The mean fit, beside the noise ceiling.", _definitions(context)),
            {
                "model": "Model",
                **fit,
                "ceiling_upper": "Ceiling, upper",
                "rho_a": "ρₐ",
                "weight": "Weight in sum",
            },
        ),
        "modelpairs": (
            "Pairs of models",
            "The first model's mean fit, less the second's.",
            {"model_a": "First", "model_b": "Second", "difference": "Difference"},
        ),
        "modelceilings": (
            "Models and the noise ceiling",
            "A small p means that the model leaves something unexplained. A large one does not "
            "show that it is true.",
            {"model": "Model", **compared, "shortfall": "Shortfall"},
        ),
        "modelsums": (
            "The weighted sum of the models",
            "Its fit to a participant who was left out, and whether that is below the ceiling.",
            {**compared, "shortfall": "Shortfall"},
        ),
    }
    of_new = {
        "se_conditions": "SE, new conditions",
        "p_fwe_conditions": "p (family-wise), new conditions",
    }
    for name, (title, reading, headers) in shown.items():
        table, order = context.table(name), "These were not tested, and only describe."
        if context.has(name, "p_fwe"):
            table = table.sort_values(["p_fwe", "p"], kind="stable")
            order = "The smallest p comes first."
        if len(table):
            headers = {"roi": "ROI", **headers, **P_HEADERS, **of_new}
            yield listing(title, sentences(reading, order), table, headers)


def methods(context: Context) -> str:
    summary = context.summary
    return sentences(
        _definitions(context),
        when(
            context.has("models") and summary["Correlation"] == "whitened-cosine",
            "Fits were whitened cosines (Diedrichsen et al., 2021). As these are positive wherever "
            "conditions differ, whether a model fits was tested as for Pearson correlations.",
        ),
        context.stated("models"),
        when(
            context.has("models", "rho_a"),
            "Spearman's correlation favours a model that has ties, so models were compared with "
            "each other and with the noise ceiling by ρₐ (Schütt et al., 2023).",
        ),
        when(
            context.has("modelsums"),
            "A sum of the models with non-negative weights was fitted to all participants but one, "
            "and scored on that one, in turn.",
        ),
        context.stated("modelpairs", "modelceilings", "modelsums"),
        _of_new_conditions(context),
    )


def references(context: Context) -> list[str]:
    is_whitened = context.has("models") and context.summary["Correlation"] == "whitened-cosine"
    return [_WHITENING] if is_whitened else []


def _of_new_conditions(context: Context) -> str:
    if not (n_samples := context.summary["ModelBootstraps"]):
        return ""
    return sentences(
        "Standard errors over participants and conditions came from the corrected two-factor "
        f"bootstrap (Schütt et al., 2023; {counted(n_samples, 'sample')}).",
        when(
            context.has("models", "p_conditions"),
            "For new conditions, p was the largest of those of the bootstrap's t test, a jackknife "
            "over conditions, and the sign flips; the first two were corrected by Holm's method.",
        ),
    )


def _definitions(context: Context) -> str:
    sources = context.summary["Models"] or {}
    names = {kind: [f"'{n}'" for n, own in sources.items() if own == kind] for kind in _SOURCES}
    return sentences(
        *(
            f"{'The model' if len(own) == 1 else 'Each of'} {joined(own)} {_SOURCES[kind]}."
            for kind, own in names.items()
            if own
        )
    )
