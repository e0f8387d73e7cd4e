"""Results of releases that did not record their ``Tests``: how they tested, and what was wrong."""

import re
from collections.abc import Iterator

import pandas as pd

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import with_cautions
from bids_mva.derivatives.results import GroupResult

_RERUN = "Run the group level again."
_OF_PRECISION = (
    "An earlier release made this comparison, and found a difference wherever the two sides "
    f"differed in their number of voxels, their noise or their runs. {_RERUN}"
)
_OF_TIES = (
    "An earlier release compared these models by Spearman's correlation, which favours a model "
    f"that has ties. {_RERUN}"
)
_WELCH = "permuting the participants, with Welch's test as a lower bound of p where groups differed"
_STEP_DOWN = "corrected by the step-down maximum statistic (Westfall and Young, 1993)"
# By method and test: the table that holds its p values, and its sentence with the summary's keys.
_SENTENCES = {
    ("bada", "effects"): ("effects", f"Each strength was tested by {{EffectTest}}, {_STEP_DOWN}."),
    ("bada", "groups"): ("groups", f"Groups were compared by {_WELCH} in size or in variance."),
    ("decoding", "cross"): (
        "cross",
        "That accuracy was tested by sign flips over participants, against chance and against the "
        f"mirrored test patterns. The larger p counted, {_STEP_DOWN}.",
    ),
    ("distatis", "pairs"): ("pairs", f"Each distance was tested by {{PairTest}}, {_STEP_DOWN}."),
    ("distatis", "roipairs"): ("roipairs", "ROIs were compared by swapping them in participants."),
    ("distatis", "groups"): ("groups", f"Groups were compared by {_WELCH} in size or in variance."),
    ("distatis", "models"): ("models", "Each model's fit was tested by {ModelTest}."),
    ("distatis", "modelpairs"): ("modelpairs", "Two models were compared by {ModelPairTest}."),
    ("distatis", "modelceilings"): (
        "modelceilings",
        "Each fit was compared with the noise ceiling by {ModelCeilingTest}.",
    ),
    ("llda", "groups"): ("groups", f"Weights were compared by {_WELCH} in size or in variance."),
    ("vmf", "size"): ("groups", f"They were compared by {_WELCH} in size or in variance."),
}


def earlier_sentence(contents: Contents, test: str) -> str:
    """The methods text of one test; empty if the result does not hold it."""
    table, sentence = _SENTENCES.get((contents.result.method, test), ("", ""))
    if not table or not contents.has(table, "p_fwe"):
        return ""
    by_run = contents.result.summary.get("Unit") == "runs"
    unrecorded = "relabelling the conditions" if by_run else "sign flips over participants"
    return re.sub(r"{(\w+)}", lambda key: contents.summary[key[1]] or unrecorded, sentence)


def cautions_of(result: GroupResult) -> list[str]:
    """What a reader of ``result`` must be told about tests that have since been corrected."""
    return list(dict.fromkeys(caution for _, caution in _wrong_findings(result)))


def cautioned_findings(result: GroupResult) -> pd.DataFrame:
    """The table ``findings`` for display, with each of those cautions beside its rows."""
    findings = result.tables["findings"].copy()
    for is_wrong, caution in _wrong_findings(result):
        findings["caveat"] = findings["caveat"].astype(object)
        findings.loc[is_wrong, "caveat"] = with_cautions(findings[is_wrong], [caution])["caveat"]
    return findings


def _wrong_findings(result: GroupResult) -> Iterator[tuple[pd.Series, str]]:
    if "Tests" in result.summary:
        return
    patterns = {}
    if result.method == "llda":
        patterns = {r"Do '.*' differ in (their weights|an ROI's weight)": _OF_PRECISION}
    elif result.method == "distatis":
        patterns = {r"Do (the groups '|any two ROIs)": _OF_PRECISION}
        if result.summary.get("Correlation") == "spearman":
            patterns[r"Do (the|any two) models|Does .* fall short of the noise"] = _OF_TIES
    findings = result.tables["findings"]
    for pattern, caution in patterns.items():
        is_wrong = findings["question"].str.match(pattern) & findings["p"].notna()
        if is_wrong.any():
            yield is_wrong, caution
