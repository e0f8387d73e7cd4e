"""What MUBADA writes."""

from collections.abc import Iterator
from dataclasses import replace

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import Finding
from bids_mva.derivatives.schema import Glossary, Schema
from bids_mva.derivatives.schemas import barycentric

_GLOSSARY = Glossary(
    **{
        **barycentric.GLOSSARY.meanings,
        "condition": "The group.",
        "condition_a": "The first group of the pair.",
        "condition_b": "The second group of the pair.",
        "roi": "The region, or the file name of a table that joined the images.",
        "classifier": "The classifier.",
        "image": "With several kinds of image, the kind; or the file name of a joined table.",
        "part": "What the subtables have in common: image (the kind of image) or roi.",
        "name": "The name of that kind or ROI.",
        "scan": "The scan's entities, such as its session.",
    }
)
_PUBLISHED_R_SQUARED = "This is the paper's own test, which takes the groups as equally variable."
_FIXED_BINOMIAL = (
    "The paper's binomial test of the fitted scans. It is significant on noise, and shows nothing "
    "about new participants."
)
_RATES = {
    prefix + name: f"Of the first group's {scans} scans that were given either group of the pair, "
    "the share that was right.".replace("first", side)
    for prefix, scans in (("", "held-out"), ("fixed_", "fitted"))
    for name, side in (("sensitivity", "first"), ("specificity", "second"))
}


def _findings(contents: Contents) -> Iterator[Finding]:
    for finding in _tests(contents):
        caveats = filter(None, [finding.caveat, *(contents.summary["Caveats"] or [])])
        yield replace(finding, caveat=" ".join(caveats) or None)


def _tests(contents: Contents) -> Iterator[Finding]:
    yield barycentric.accuracy_finding(contents, "groups", balanced=True)
    caveat = _PUBLISHED_R_SQUARED if contents.published else None
    yield from barycentric.mean_findings(contents, "groups", caveat)
    yield barycentric.accuracy_finding(contents, "groups", balanced=False)
    if contents.published:
        summary = contents.summary
        yield Finding(
            "Is accuracy above chance by the binomial test (accuracy)?",
            summary["CrossValidatedAccuracy"],
            summary["Population"],
            null_mean=summary["ChanceAccuracy"],
            p=summary["BinomialP"],
            p_fwe=summary["BinomialP"],
            caveat="This is the paper's own test, which takes the folds as independent and the "
            "groups as equal.",
        )
    if contents.published and (p := contents.summary["FixedBinomialP"]) is not None:
        yield Finding(
            "Is the fit to this sample above chance by the binomial test (fixed-effect accuracy)?",
            contents.summary["FixedAccuracy"],
            "these scans alone",
            p=p,
            p_fwe=p,
            caveat=_FIXED_BINOMIAL,
        )


SCHEMA = Schema(
    summary={
        **barycentric.SUMMARY,
        "GroupColumn": "The column of participants.tsv that holds the groups.",
        "Caveats": "What else in participants.tsv goes with the groups, and was not removed.",
        "GroupSizes": "The number of participants in each group.",
        "BinomialP": "The paper's test of accuracy against 1 over the number of groups.",
        "FixedBinomialP": _FIXED_BINOMIAL,
        "SmoothingFWHM": "The smoothing of the scans, in mm.",
        "GlobalScaling": "Whether each scan was divided by its global level.",
        "Covariates": "Each covariate that was removed, with its levels.",
        "PermutedWithin": "The column within whose values participants were permuted.",
        "ImageKinds": "The named kinds of image that were analysed.",
        "JoinedTables": "Each table that joined the images, with its columns.",
    },
    tables={
        **barycentric.tables(_GLOSSARY, "participant_id scan condition", "image roi"),
        "pairs": _GLOSSARY.table(
            "Whether each pair of groups differs, and how well the two are told apart.",
            " ".join([barycentric.PAIR_COLUMNS, *_RATES]),
            **_RATES,
        ),
        "classifiers": _GLOSSARY.table(
            "Classifiers on the same folds and the same preprocessed rows.",
            "classifier accuracy balanced_accuracy caveat binomial_p fixed_accuracy "
            "fixed_binomial_p",
            binomial_p="The paper's binomial test of the held-out accuracy. It takes the folds as "
            "independent and the groups as equal, and is not calibrated.",
            fixed_accuracy="The share of the fitted scans that were classified correctly, which is "
            "near 1 on noise too.",
            fixed_binomial_p=_FIXED_BINOMIAL,
        ),
        "classifierconfusion": _GLOSSARY.table(
            "Both confusion matrices of each classifier.",
            "classifier kind actual predicted count",
            kind="fixed: the scans were fitted, which flatters. heldout: each participant was left "
            "out of the fit.",
            actual="The true group.",
            predicted="The group that the classifier gave.",
            count="The number of scans.",
        ),
        "press": _GLOSSARY.table(
            "PRESS in the whole sample, for the classifiers that choose their components by it. "
            "For held-out results, each fold chooses again.",
            "classifier components press chosen",
            components="The number of components.",
            press="The summed squared errors in predicting left-out participants' 0/1 group "
            "indicators.",
            chosen="Whether this number has the least PRESS.",
        ),
        "excluded": _GLOSSARY.table(
            "The participants whom MUBADA left out.", "participant_id reason"
        ),
    },
    findings=_findings,
)
