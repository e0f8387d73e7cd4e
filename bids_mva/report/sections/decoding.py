"""Decoding: what it found, and how it was done."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from bids_mva.derivatives.schemas.decoding import accuracy_caveats, decoded_name
from bids_mva.report.content import Section
from bids_mva.report.sections.context import Context
from bids_mva.report.sections.decoding_figures import blocks, of_roi
from bids_mva.report.wording import counted, joined, p_text, percent, sentences, when
from bids_mva.stats.resampling import ALPHA

REFERENCES = (
    "Allefeld C, Görgen K, Haynes JD (2016). Valid population inference for information-based "
    "imaging: from the second-level t-test to prevalence inference. NeuroImage, 141, 378-392.",
    "Donhauser PW, Florin E, Baillet S (2018). Imaging of neural oscillations with embedded "
    "inferential and group prevalence statistics. PLoS Computational Biology, 14, e1005990.",
)
_CLASSIFIERS = {
    "barycenter": "the nearest barycentre",
    "lda": "linear discriminant analysis with Ledoit-Wolf shrinkage",
    "svm": "a linear support vector machine (C = 1, one against one, balanced class weights)",
}
_ROWS = {"runs": "each condition in each run", "blocks": "single blocks", "trials": "single trials"}
_MOST_NAMED = 6


def section(context: Context) -> Section:
    rois = context.table("rois").sort_values("accuracy", ascending=False, kind="stable")
    return context.section(
        "Decoding: in whom, and where, can the conditions be told apart?",
        [*_findings(context, rois), *_cross_findings(context)],
        blocks(context),
        _methods(context),
        REFERENCES if _is_group(context) else (),
        main_figure="accuracy",
        evidence={"Is that so in a share": "prevalence", "Does the code carry": "cross"},
        of_roi=partial(of_roi, context),
    )


def _is_group(context: Context) -> bool:
    return len(context.summary["Participants"]) > 1


def _findings(context: Context, rois: pd.DataFrame) -> Iterator[str]:
    summary, what = context.summary, decoded_name(context)
    found, every = rois[rois["p_fwe"] <= ALPHA], counted(len(rois), "ROI")
    parts = [
        f"{row.roi} ({percent(row.accuracy)}, p = {p_text(row.p_fwe)})"
        for row in (found if len(found) else rois.head(1)).itertuples()
    ]
    chance = f"Chance is {percent(summary['ChanceAccuracy'])}."
    if len(found):
        yield (
            f"In {len(found)} of {every}, {what} can be decoded"
            f"{when(_is_group(context), ' in at least some of the participants')}: "
            f"{joined(parts, _MOST_NAMED)}. {chance}"
        )
    else:
        yield (
            f"The test does not show that {what} can be decoded in any ROI. The highest accuracy "
            f"is in {parts[0]}. {chance}"
        )
    yield sentences(
        f"The p values are corrected over {every}, and speak for {summary['Population']}.",
        *accuracy_caveats(context),
    )
    if _is_group(context):
        yield sentences(_prevalence(rois), *summary["ParticipantCaveats"])


def _prevalence(rois: pd.DataFrame) -> str:
    found = rois[rois["prevalence_lower"] > 0]
    parts = [
        f"{percent(math.floor(1000 * row.prevalence_lower) / 1000)} in {row.roi} "
        f"({row.n_significant} of {row.n_participants} participants are significant alone)"
        for row in found.sort_values("prevalence_lower", ascending=False).itertuples()
    ]
    if not parts:
        return "Too few participants are significant alone to say how common the effect is."
    return (
        "With 95% confidence, the share of the population that has the effect is at least "
        f"{joined(parts, 4)}."
    )


def _cross_findings(context: Context) -> Iterator[str]:
    if not context.has("cross"):
        return
    cross, across = context.table("cross"), context.summary["Across"]
    population = context.population("cross", "new participants")
    found = cross[cross["p_fwe"] <= ALPHA].sort_values("accuracy", ascending=False, kind="stable")
    parts = [
        f"in {row.roi} from {row.train} to {row.test} ({percent(row.accuracy)}, "
        f"p = {p_text(row.p_fwe)})"
        for row in found.itertuples()
    ]
    yield sentences(
        f"The code carries over across {across} {joined(parts, _MOST_NAMED)}."
        if parts
        else f"It is not shown that the code carries over across {across}.",
        when(context.has("cross", "p"), f"This test speaks for {population}."),
        *context.summary["CrossCaveats"],
    )


def _methods(context: Context) -> str:
    summary = context.summary
    return sentences(
        f"In each of {counted(len(summary['Participants']), 'participant')} and "
        f"{counted(len(summary['ROIs']), 'ROI')}, {decoded_name(context)} "
        f"({joined(summary['Classes'])}) were decoded from the estimates of "
        f"{_ROWS[summary['Observations']]} by {_CLASSIFIERS[summary['Classifier']]}, leaving out "
        "one run at a time, and scored by balanced accuracy.",
        when(summary["NoiseScaling"], context.noise_scaling),
        "Conditions were permuted within runs, each with all its rows, and alike in all of a "
        "participant's ROIs.",
        "The mean accuracy was tested against means of one permutation from each participant"
        if _is_group(context)
        else "The accuracy was tested against these permutations",
        f"({counted(summary['Permutations'], 'draw')}), and corrected over ROIs by the largest "
        "standardised value (step-down).",
        "Where the classes' errors may have been uneven, p was the larger of that of the accuracy "
        "and that of the studentised agreement of the classes' patterns between runs.",
        when(
            _is_group(context),
            "As such a test shows only that some participants have the effect (Allefeld et al., "
            "2016), its prevalence was bounded from the number of participants who were "
            f"significant alone at {ALPHA} (Donhauser et al., 2018), at a confidence of 95% with "
            "Bonferroni's correction over ROIs.",
        ),
        when(
            context.has("cross"),
            f"For cross-decoding, the classifier was trained on each level of {summary['Across']} "
            "and tested on each other level, always in other runs, with each level centred on its "
            "own mean pattern in each run.",
        ),
        context.stated("cross"),
    )
