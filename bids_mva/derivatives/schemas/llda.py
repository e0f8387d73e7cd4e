"""What a result of LLDA holds."""

from collections.abc import Iterator

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import PUBLISHED, Finding
from bids_mva.derivatives.schema import COMPARISON_TABLES, Glossary, Schema
from bids_mva.stats.resampling import resolution_warning

_GLOSSARY = Glossary(
    level="The level of the second factor, unless that is pooled.",
    kept="Whether backward elimination kept it.",
)
_WEIGHTS = (
    "Weights shrink with noise and with fewer runs, so the groups were compared on each ROI's mean "
    "contrast instead."
)


def _findings(contents: Contents) -> Iterator[Finding]:
    if len(contents.summary["Conditions"]) == 1:
        yield from _group_findings(contents, "response")
        return
    yield from _condition_findings(contents)
    if contents.has("comparisons"):
        yield from _group_findings(contents, "mean contrast")
        # Programs may look for the questions about weights, so those stay, and say what to read.
        for finding in _group_findings(contents, "weight"):
            yield Finding(finding.question, None, finding.population, finding.roi, caveat=_WEIGHTS)
    else:
        yield from _group_findings(contents, "weight")


def _condition_findings(contents: Contents) -> Iterator[Finding]:
    summary, population = contents.summary, contents.summary["Population"]
    cautions = [PUBLISHED] * (not contents.has("null")) + (summary["Caveats"] or [])
    caveat = " ".join(cautions) or None
    yield Finding(
        "Do the ROIs together tell the conditions apart (length of the weights)?",
        summary["Statistic"],
        population,
        null_mean=contents.table("null")["overall"].iloc[1:].mean(),
        p=summary["P"],
        p_fwe=summary["P"],
        caveat=caveat,
    )
    if summary["SeparationP"] is not None:
        yield Finding(
            "Do the participants' conditions lie apart along the weights (mean separation)?",
            contents.table("participants").groupby("participant_id")["separation"].mean().mean(),
            population,
            p=summary["SeparationP"],
            p_fwe=summary["SeparationP"],
            caveat=PUBLISHED,
        )
    size = "weight" if len(summary["Conditions"]) == 2 else "statistic"
    for row in contents.table("rois").sort_values("p_fwe", kind="stable").to_dict("records"):
        yield Finding(
            f"Does an ROI help to tell the conditions apart ({size})?",
            row[size],
            population,
            row["roi"],
            p=row["p"],
            p_fwe=row["p_fwe"],
            caveat=caveat,
        )
    if contents.has("rois", "p_contrast"):
        first, second = summary["Conditions"]
        few = resolution_warning("LLDA", summary["Tests"]["contrasts"]["SmallestP"])
        for row in (
            contents.table("rois").sort_values("p_fwe_contrast", kind="stable").to_dict("records")
        ):
            yield Finding(
                f"Does an ROI's mean response differ between '{first}' and '{second}' (contrast)?",
                row["contrast"],
                population,
                row["roi"],
                p=row["p_contrast"],
                p_fwe=row["p_fwe_contrast"],
                caveat=" ".join(few) or None,
            )


def _group_findings(contents: Contents, measure: str) -> Iterator[Finding]:
    summary, population = contents.summary, contents.summary["Population"]
    for pair in summary["GroupComparisons"] or []:
        first, second = pair["Groups"]
        groups, caveat = f"'{first}' and '{second}'", " ".join(pair.get("Caveats", [])) or None
        question = f"Do {groups} differ in their {measure}s, over all ROIs?"
        yield Finding(question, None, population, p=pair["P"], p_fwe=pair["P"], caveat=caveat)
        for row in contents.table("groups", group_a=first, group_b=second).to_dict("records"):
            yield Finding(
                f"Do {groups} differ in an ROI's {measure} (difference)?",
                row["mean_a"] - row["mean_b"],
                population,
                row["roi"],
                p=row["p"],
                p_fwe=row["p_fwe"],
                caveat=caveat,
            )


SCHEMA = Schema(
    summary={
        "P": "The p of the test of all ROIs together.",
        "Statistic": "The length of the vector of the ROIs' statistics.",
        "Test": "The name of that test.",
        "SeparationP": "With --inference published, the paper's t test of the separations.",
        "Caveats": "What a reader must know of that test, and of the ROIs' tests.",
        "Maps": "What the features were drawn from: scaled effects, t, or effects.",
        "ROIs": "The ROIs that were analysed.",
        "KeptROIs": "The ROIs that backward elimination kept.",
        "Levels": "The levels of the second factor.",
        "LevelsPooled": "Whether a participant's levels share one direction.",
        "Objective": "The log of the scatter between over that within conditions, for each base.",
        "VoxelsPerFeature": "The voxels that are summed into one feature.",
        "FeatureVectors": "The feature vectors of each participant and condition.",
        "Permutations": "The draws of the test.",
        "Bootstraps": "The resamples behind the ROC curves.",
        "GroupComparisons": "For each two groups: Groups, the least corrected P of any ROI, and "
        "its Caveats.",
    },
    tables={
        "rois": _GLOSSARY.table(
            "Each ROI's overall weight and its test, in the model with all ROIs.",
            "roi weight statistic p p_fwe n_participants kept weight_kept auc auc_lda contrast "
            "ci_low ci_high p_contrast p_fwe_contrast",
            weight="The overall weight; positive where the first condition's map is higher.",
            statistic="What is tested: the size of the weight, or with more than two conditions "
            "the length of the ROI's mean discriminants.",
            n_participants="The participants who can use the ROI.",
            weight_kept="The overall weight, refitted with the kept ROIs alone.",
            contrast="With two conditions, the ROI's mean response to the first less that to the "
            "second, in the data's own units.",
            ci_low="The lower end of that contrast's 95% confidence interval, not corrected.",
            p_contrast="The p value of that contrast's own paired test, not corrected.",
            p_fwe_contrast="That p value, corrected for all ROIs.",
            auc="The area under the ROI's ROC curve, for two conditions.",
            auc_lda="The area under the ROC curve of plain LDA, fitted to each participant.",
        ),
        "participants": _GLOSSARY.table(
            "Each participant's, or participant and level's, weight and separation.",
            "participant_id level weight separation",
            weight="The share in the overall weights. The shares sum to 1.",
            separation="Welch's t (F for more than two conditions) of the features along the "
            "overall weights. It grows with the number of vectors drawn, and is no test.",
        ),
        "directions": _GLOSSARY.table(
            "Each participant's, or participant and level's, own orthonormal bases.",
            "participant_id level roi dim",
            dim="The ROI's weight in this base.",
        ),
        "elimination": _GLOSSARY.table(
            "The steps of backward elimination.",
            "step n_rois n_significant weakest kept",
            step="The step of the elimination, from 1.",
            n_rois="The number of ROIs in this step.",
            n_significant="The significant ROIs in this step.",
            weakest="The ROI that the next step drops.",
        ),
        "roc": _GLOSSARY.table(
            "Each ROI's ROC curve, from resamples of the participants; for two conditions.",
            "roi method false_positive_rate true_positive_rate",
            method="llda, or lda for plain LDA fitted to each participant alone.",
            false_positive_rate="The share of null resamples above a threshold on the weight's "
            "size.",
            true_positive_rate="The share of resamples above that threshold.",
        ),
        "null": _GLOSSARY.table(
            "The statistics in each draw of the test.",
            "draw overall largest",
            draw="The draw; 0 is the observed one.",
            overall="The length of the vector of the ROIs' statistics.",
            largest="The largest of the ROIs' statistics.",
        ),
        "groups": _GLOSSARY.table(
            "Whether two groups of participants differ in an ROI's mean contrast; with one "
            "condition, in its response.",
            "roi group_a group_b mean_a mean_b t dof p p_fwe weight",
            mean_a="The first group's mean, in the data's own units.",
            mean_b="The second group's mean.",
            t="Welch's t for the difference of the two means.",
            dof="The degrees of freedom of the interval in the table comparisons.",
            weight="With one condition, the ROI's weight in the two groups' discriminant. It is "
            "not tested.",
        ),
        **COMPARISON_TABLES,
        "responses": _GLOSSARY.table(
            "With one condition, each participant's response in each ROI.",
            "participant_id group roi response",
            group="The participant's group.",
            response="The mean effect over the ROI, in the units of the participant level.",
        ),
        "excluded": _GLOSSARY.table(
            "The participants who were left out: of one ROI, of one level, or altogether.",
            "participant_id roi level reason",
            roi="The ROI, if the participant was left out of that alone.",
            level="The level of the second factor, if the participant was left out of that alone.",
        ),
    },
    findings=_findings,
)
