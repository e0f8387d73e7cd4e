"""The von Mises-Fisher mixture: what it found, and how."""

from collections.abc import Sequence

from bids_mva.report.content import Section
from bids_mva.report.sections import vmf_hierarchy
from bids_mva.report.sections.context import Context
from bids_mva.report.sections.vmf_figures import blocks
from bids_mva.report.wording import UNCALIBRATED, counted, fixed, joined, p_text, sentences
from bids_mva.stats.resampling import ALPHA

REFERENCE = (
    "Lashkari D, Vul E, Kanwisher N, Golland P (2010). Discovering structure in the space of fMRI "
    "selectivity profiles. NeuroImage, 50, 1085-1098."
)
_STOPPING = "Besag J, Clifford P (1991). Sequential Monte Carlo p-values. Biometrika, 78, 301-304."
_NULLS = {
    "blocks": "shuffling the condition labels within each run",
    "conditions": "permuting each participant's conditions",
}
_FLIPS = "reversing the differences between conditions in a random half of the runs"
_SELECTIONS = {"t": "any condition's t test against baseline", "f": "the F test of all conditions"}
_HELD_OUT_VOXELS = "the likelihood of held-out voxels"
_CRITERIA = {
    "likelihood": "the likelihood of held-out participants",
    "consistency": "the number of systems that replicate",
}


def section(context: Context) -> Section:
    return context.section(
        "vMF: which selectivity profiles recur across participants?",
        [*_findings(context), *vmf_hierarchy.findings(context)],
        blocks(context),
        _methods(context),
        [REFERENCE, *[_STOPPING] * bool(context.summary.get("StoppedEarly"))],
        main_figure="profiles",
        evidence={"Does the (size|profile) of": "Comparison of the groups"},
        terms="A system is a set of voxels that prefer the same conditions, wherever they lie.",
    )


def _null(context: Context) -> str:
    return _FLIPS if context.summary["RunsFlipped"] else _NULLS[context.summary["Null"]]


def _is_tested(context: Context) -> bool:
    return context.has("systems", "p_fwe")


def _findings(context: Context) -> list[str]:
    summary = context.summary
    k, significant = summary["Systems"], summary["SignificantSystems"]
    if not context.has("null"):
        return [
            f"{counted(k, 'system')} of one participant, fitted and mapped but not tested: "
            "consistency is measured between participants.",
            _preferences(context, range(1, k + 1), "These"),
            _choice(context),
        ]
    test = (
        f"uncorrected p ≤ {ALPHA} from a Beta fit, {UNCALIBRATED}"
        if context.published
        else f"family-wise p ≤ {ALPHA}"
    )
    claim = f"more consistent across participants than in shuffled data ({test})"
    verdict = f"No system (of {k}) is shown to be {claim}."
    if significant:
        verb, noun = ("is", "system") if len(significant) == 1 else ("are", "systems")
        count = f"{len(significant)} of {counted(k, 'system')}"
        verdict = f"{count} {verb} {claim}: {noun} {joined(significant)}."
    systems = context.table("systems", n_systems=k)
    best = systems.loc[systems["consistency"].idxmax()]
    if not _is_tested(context):
        return [
            "The systems are not tested: this design does not allow the conditions to be permuted.",
            f"The highest consistency, of system {best['system']:.0f}, is "
            f"{fixed(best['consistency'])}. Matching makes it high on noise too.",
            _choice(context),
        ]
    return [
        verdict,
        f"The highest consistency, of system {best['system']:.0f}, is "
        f"{fixed(best['consistency'])}, "
        f"against a mean of {fixed(summary['NullMean'])} in shuffled data "
        f"(p = {p_text(best[summary['VerdictColumn']])}). The null comes from "
        f"{_null(context)} ({counted(summary['Permutations'], 'shuffle')}), and the test "
        f"speaks for {summary['Population']}.",
        _preferences(context, significant, "Of the consistent systems, these"),
        _choice(context),
    ]


def _preferences(context: Context, systems: Sequence[int], subject: str) -> str:
    selective = context.table("selectivity", n_systems=context.summary["Systems"], selective=True)
    found = selective.loc[selective["system"].isin(systems), ["system", "preferred"]].to_numpy()
    unit = "category" if context.summary["Categories"] else "condition"
    return (
        f"{subject} are selective, with one {unit} at least twice every other: "
        f"{joined(f'system {s} for {name}' for s, name in found)}. Selectivity itself is not "
        "tested."
    ) * bool(len(found))


def _choice(context: Context) -> str:
    summary = context.summary
    if not summary["ChosenBy"]:
        return ""
    criterion = _CRITERIA[summary["ChosenBy"]] if context.has("null") else _HELD_OUT_VOXELS
    return (
        f"K = {summary['Systems']} was chosen among {joined(summary['SystemsTried'])} by "
        f"{criterion}"
        + ("; the family-wise p values cover all of these." if _is_tested(context) else ".")
    )


def _methods(context: Context) -> str:
    summary = context.summary
    selection = "All voxels of the ROIs entered."
    if test := _SELECTIONS.get(summary["Selection"]):
        selection = (
            f"Voxels entered if they passed {test} at p < {summary['SelectionThreshold']:g}; where "
            f"fewer than {summary['MinVoxels']} did, up to that many of the most responsive "
            "entered."
        )
    n_participants = len(context.table("participants"))
    fitted_to = (
        f"the pooled profiles of {n_participants:,} participants and to each participant alone"
        if n_participants > 1
        else "the profiles of one participant"
    )
    return sentences(
        f"Each voxel's responses to {len(summary['Conditions'])} conditions"
        + f", each split into {summary['Split']} parts," * (summary["Split"] > 1)
        + f" were scaled to a selectivity profile of unit length, in {joined(summary['ROIs'])}.",
        selection,
        f"A mixture of {summary['Systems']} von Mises-Fisher distributions with a shared "
        f"concentration (Lashkari et al., 2010) was fitted to {fitted_to}, from "
        f"{counted(summary['Starts'], 'start')}.",
        _choice(context),
        "Each participant's systems were matched one to one to the pooled systems by the summed "
        f"{summary['MatchedBy'] or 'correlation'} of their profiles, and a system's consistency "
        "was the mean correlation with its matches." * (n_participants > 1),
        _inference(context),
        vmf_hierarchy.methods(context),
    )


def _inference(context: Context) -> str:
    if not _is_tested(context):
        return "The consistency was not tested."
    return sentences(
        f"The null distribution came from {_null(context)} and refitting "
        f"({counted(context.summary['Permutations'], 'shuffle')}).",
        "Shuffling stopped once no system could become significant (Besag and Clifford, 1991)."
        * bool(context.summary.get("StoppedEarly")),
        "As published, p values came from a Beta distribution fitted to the null scores, and were "
        "not corrected for the number of systems."
        if context.published
        else "Family-wise p values came from each shuffle's most consistent system.",
    )
