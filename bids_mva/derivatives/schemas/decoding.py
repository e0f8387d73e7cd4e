"""What a result of decoding holds."""

from collections.abc import Iterator

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import GAIN, Finding
from bids_mva.derivatives.schema import Glossary, Schema
from bids_mva.methods.decoding.inference import prevalence_p

_GLOSSARY = Glossary(
    accuracy="The balanced accuracy: the mean over classes of the share of held-out rows that "
    "were classified correctly.",
    null_mean="The mean accuracy under permuted labels.",
    uneven_errors="Whether the classes' errors may be uneven. If so, no p is below that of the "
    "agreement between runs.",
    n_participants="The participants who entered this row.",
    train="The level that the classifier was trained on.",
    test="The level that it was tested on.",
    chance="One over the number of classes that both levels have.",
    mirrored="The accuracy on the test rows, mirrored about their mean. To be significant, "
    "the accuracy must exceed both this and chance.",
)
_NEW = "new participants"
_SAME_CONDITIONS = (
    "Training and test runs hold the same conditions, so the levels can be decoded wherever their "
    "conditions differ at all; only cross-decoding shows a code that they share."
)


def decoded_name(contents: Contents) -> str:
    target = contents.summary["Target"]
    return f"the levels of '{target}'" if target else "the conditions"


def accuracy_caveats(contents: Contents) -> list[str]:
    summary = contents.summary
    groups_conditions = len(summary["Conditions"]) > len(summary["Classes"])
    return [*summary["Caveats"], *[_SAME_CONDITIONS] * groups_conditions]


def _findings(contents: Contents) -> Iterator[Finding]:
    summary, what = contents.summary, decoded_name(contents)
    rois = contents.table("rois").sort_values("p_fwe", kind="stable")
    several = len(summary["Participants"]) > 1
    for row in rois.to_dict("records"):
        yield Finding(
            f"Can {what} be decoded{', in at least some participants' * several} (accuracy)?",
            row["accuracy"],
            summary["Population"],
            row["roi"],
            row["null_mean"],
            row["p"],
            row["p_fwe"],
            " ".join(accuracy_caveats(contents)) or None,
        )
    for row in rois.to_dict("records") if several else ():
        p = float(prevalence_p(row["n_significant"], row["n_participants"]))
        yield Finding(
            "Is that so in a share of the population (its lower bound)?",
            row["prevalence_lower"],
            _NEW,
            row["roi"],
            p=p,
            p_fwe=min(1.0, p * len(rois)),
            caveat=" ".join(summary["ParticipantCaveats"]) or None,
        )
    for row in contents.table("cross").to_dict("records"):
        yield Finding(
            f"Does the code carry over from {summary['Across']} '{row['train']}' to "
            f"'{row['test']}' (accuracy)?",
            row["accuracy"],
            contents.population("cross", _NEW),
            row["roi"],
            row["chance"],
            row["p"],
            row["p_fwe"],
            " ".join(summary["CrossCaveats"]) or None,
            GAIN,
        )


SCHEMA = Schema(
    summary={
        "Target": "The column of the condition table that was decoded; null for the conditions.",
        "Classes": "The conditions, or levels of the target, that were told apart.",
        "Across": "The column, task or session across which was cross-decoded, if any.",
        "ChanceAccuracy": "One over the number of classes.",
        "Classifier": "barycenter, lda or svm.",
        "Observations": "What a row is: runs, blocks or trials.",
        "NoiseScaling": "Whether run means were removed, and voxels divided by their noise level.",
        "ROIs": "The ROIs that were analysed.",
        "Permutations": "The draws of the group's test.",
        "Caveats": "What a reader must know of the accuracies, and of the group's test.",
        "ParticipantCaveats": "The same, of the participants' tests and of prevalence.",
        "CrossCaveats": "The same, of the test of cross-decoding.",
    },
    tables={
        "rois": _GLOSSARY.table(
            "Each ROI's mean accuracy, its test, and the share of people who have the effect.",
            "roi accuracy null_mean null_95 p p_fwe uneven_errors n_participants n_significant "
            "prevalence_lower",
            accuracy="The mean of the participants' balanced accuracies.",
            null_95="The 95th percentile of that mean under permuted labels.",
            n_significant="The participants whose own p is at most 0.05.",
            prevalence_lower="The least share of the population in which the ROI can be decoded, "
            "with 95% confidence over all ROIs together.",
        ),
        "participants": _GLOSSARY.table(
            "Each participant's accuracy in each ROI, and its permutation test.",
            "roi participant_id accuracy null_mean p p_fwe uneven_errors",
            p_fwe="The p value, corrected for this participant's ROIs.",
        ),
        "confusion": _GLOSSARY.table(
            "Each participant's confusion matrix in each ROI. A count of 0 has no row.",
            "roi participant_id actual predicted count",
            actual="The true class.",
            predicted="The class that the other runs predicted.",
            count="The number of held-out rows.",
        ),
        "cross": _GLOSSARY.table(
            "Cross-decoding in each direction: the means over participants, and their test.",
            "roi train test accuracy chance mirrored n_participants p p_fwe tested",
        ),
        "crossparticipants": _GLOSSARY.table(
            "Each participant's cross-decoding in each direction.",
            "roi train test participant_id chance accuracy mirrored",
        ),
        "excluded": _GLOSSARY.table(
            "The participants who were left out: of one ROI, of one direction, or altogether.",
            "participant_id roi train test reason",
            roi="The ROI, if the participant was left out of that alone.",
            train="The level trained on, if the participant was left out of that direction alone.",
            test="The level tested on, likewise.",
        ),
    },
    findings=_findings,
)
