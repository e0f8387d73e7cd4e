"""What a result of the von Mises-Fisher mixture holds."""

from collections.abc import Iterator
from itertools import chain, zip_longest

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import PUBLISHED, Finding
from bids_mva.derivatives.schema import Glossary, Schema
from bids_mva.methods.vmf.significance import TAIL

CONTRAST_P = 1e-4
SHARES = "Sizes are shares of the used voxels, so one system's gain is the others' loss."
ONE_CLOUD = (
    "Profiles that form one cloud are also cut into systems that recur, so this does not show that "
    "the systems are distinct clusters."
)

_GLOSSARY = Glossary(
    n_systems="The number of systems in the model, K.",
    system="The pooled system, from 1, in order of falling weight.",
    weight="The system's share of the voxels.",
    consistency="The mean correlation of the pooled profile with each participant's match.",
    part="The part of the condition's blocks, from 1; with --vmf-split.",
    value="The entry of the profile, which has unit length.",
    correlation="The Pearson correlation of the two matched profiles.",
    voxels="The participant's voxels for which this pooled system is the most probable.",
    contrast="The name of the contrast.",
    preferred="The condition with the largest value in the profile; or the category with the "
    "largest mean, where --condition-table declares categories.",
    selective="Whether that value is positive and at least twice every other.",
)


def _findings(contents: Contents) -> Iterator[Finding]:
    """The two kinds take turns, so that the best of each is among the first."""
    return filter(None, chain(*zip_longest(_of_systems(contents), _of_groups(contents))))


def _of_groups(contents: Contents) -> Iterator[Finding]:
    caveats = contents.summary["GroupCaveats"] or []
    for row in contents.table("groups").sort_values(["p_fwe", "p"]).to_dict("records"):
        is_size = row["measure"] == "size"
        yield Finding(
            f"Does the {row['measure']} of system {row['system']} differ between "
            f"'{row['group_a']}' and '{row['group_b']}' "
            f"({'difference in share' if is_size else 'angle in degrees'})?",
            row["difference"],
            "participants like these",
            p=row["p"],
            p_fwe=row["p_fwe"],
            caveat=" ".join(caveats + [SHARES] * is_size) or None,
        )


def _of_systems(contents: Contents) -> Iterator[Finding]:
    summary, published = contents.summary, contents.published
    systems = contents.table("systems", n_systems=summary["Systems"])
    caveat = (
        " ".join([PUBLISHED] * (published and contents.has("null")) + (summary["Caveats"] or []))
        or None
    )
    for row in systems.sort_values("consistency", ascending=False).to_dict("records"):
        yield Finding(
            f"Does system {row['system']} of {len(systems)} recur in the participants "
            "(consistency)?",
            row["consistency"],
            summary["Population"],
            null_mean=summary["NullMean"],
            p=row["p_beta" if published else "p_empirical"],
            p_fwe=None if published else row["p_fwe"],
            caveat=caveat,
            limit=ONE_CLOUD,
        )


SCHEMA = Schema(
    summary={
        "Model": "pooled or hierarchical: the fit that gave the maps and their overlaps.",
        "Systems": "The chosen number of systems, K, which this summary describes.",
        "SystemsTried": "Every K that was fitted.",
        "ChosenBy": "The criterion that chose K; null with one K.",
        "Concentration": "The concentration that the pooled systems share.",
        "LogLikelihood": "The mean log density of the pooled profiles.",
        "SignificantSystems": "The systems with p ≤ 0.05.",
        "VerdictColumn": "The column of the table systems that holds that p.",
        "Caveats": "What a reader must know of the p values, or why there are none.",
        "MatchedBy": "What paired each participant's systems with the pooled ones: cosine or "
        "correlation.",
        "Null": "The kind of null: blocks or conditions.",
        "RunsFlipped": "Whether the null flipped runs, as the design allows no shuffle of blocks.",
        "Permutations": "The shuffles of the null that were run.",
        "StoppedEarly": "Whether the null ended once no system could become significant.",
        "NullMean": "The mean consistency in the shuffles.",
        "NullBeta": "The two shapes of the Beta distribution fitted to the null, or null.",
        "NullBetaKS": "Its Kolmogorov-Smirnov distance from the null scores.",
        "NullBetaTailShare": f"The share of null scores to which it gives p < {TAIL}.",
        "Split": "The parts into which each condition's blocks were dealt.",
        "ROIs": "The ROIs, which were taken together.",
        "Selection": "The test that chose the voxels: t, f or none.",
        "SelectionThreshold": "The p of that test.",
        "MinVoxels": "The voxels that were used where fewer passed it.",
        "Starts": "The starts of each fit.",
        "Tolerance": "The length of a step at which a fit stops.",
        "Categories": "Each condition's category, from --condition-table; or null.",
        "VoxelAxes": "The Name and the Conditions of x, y and z in the table voxels.",
        "GroupColumn": "The column of participants.tsv whose groups were compared.",
        "GroupCaveats": "What a reader must know of the comparison of the groups.",
    },
    tables={
        "systems": _GLOSSARY.table(
            "The pooled systems, their consistency and its tests.",
            "n_systems system weight consistency p_beta sig p_empirical p_fwe",
            p_beta="The uncorrected p from the Beta fit to the null; 2.2e-308 where it is smaller.",
            sig="−log10 of the uncorrected p from the Beta fit, with no upper limit.",
            p_empirical="The uncorrected p against the scores of all systems of all shuffles.",
            p_fwe="The p corrected over all systems and all K; n/a where there is no valid test.",
        ),
        "profiles": _GLOSSARY.table(
            "The profile of each pooled system.", "n_systems system condition part value"
        ),
        "selectivity": _GLOSSARY.table(
            "The condition that each system prefers.",
            "n_systems system preferred selective part_correlation category_share",
            category_share="The share of the profile's variance that lies between the declared "
            "categories: 1 if their exemplars agree.",
            part_correlation="The mean correlation between the profile's parts, with --vmf-split.",
        ),
        "matches": _GLOSSARY.table(
            "Each participant's own match to each pooled system.",
            "n_systems system participant_id correlation weight voxels",
        ),
        "individuals": _GLOSSARY.table(
            "The profiles of those matches.", "n_systems system participant_id condition part value"
        ),
        "participants": _GLOSSARY.table(
            "The voxels of each participant.",
            "participant_id in_rois responsive used group noise_factor",
            group="The participant's group, where groups are compared.",
            noise_factor="How many times the noise was raised for that comparison.",
            in_rois="The voxels in the ROIs.",
            responsive="The voxels that passed the selection's test.",
            used="The voxels whose profiles were fitted.",
        ),
        "null": _GLOSSARY.table(
            "The consistency of each system of each shuffle.",
            "n_systems shuffle system consistency",
            shuffle="The shuffle, from 1.",
        ),
        "models": _GLOSSARY.table(
            "The fit and the null of each number of systems.",
            "n_systems concentration log_likelihood held_out_likelihood mean_consistency null_mean "
            "n_replicated beta_a beta_b beta_ks beta_tail_share chosen",
            concentration="The concentration that the systems share.",
            log_likelihood="The mean log density of the pooled profiles.",
            held_out_likelihood="The mean log density of held-out participants' voxels; with "
            "several K.",
            mean_consistency="The mean consistency of the systems.",
            null_mean="The mean consistency in the shuffles.",
            n_replicated="The family-wise significant systems whose matches lie within half the "
            "distance to the nearest other system.",
            beta_a="The first shape of the Beta distribution fitted to (1 + null score) / 2.",
            beta_b="Its second shape.",
            beta_ks="The Kolmogorov-Smirnov distance between that distribution and the null "
            "scores.",
            beta_tail_share=f"The share of null scores to which it gives a p under {TAIL}.",
            chosen="Whether the summary describes this K.",
        ),
        "correspondence": _GLOSSARY.table(
            "The systems of two K, matched one to one.",
            "n_systems system other_n_systems other_system correlation",
            other_n_systems="The number of systems in the larger model.",
            other_system="The matched system of the larger model.",
        ),
        "overlap": _GLOSSARY.table(
            "The overlap of systems with the maps of the participant level's contrasts.",
            "n_systems system participant_id contrast voxels overlap individual_voxels "
            "individual_overlap",
            voxels="The participant's voxels for which this system is the most probable.",
            overlap="The share of those voxels in which the contrast is positive at "
            f"p < {CONTRAST_P}.",
            individual_voxels="The voxels of its match in the participant's own fit.",
            individual_overlap="The share of those in which the contrast is.",
        ),
        "categoryoverlap": _GLOSSARY.table(
            "The overlap of each category's selective systems with each contrast's map.",
            "n_systems fit selective category contrast overlap sd n_participants n_with_system",
            fit="pooled, hierarchical, or individual for each participant fitted alone.",
            selective="False for the largest system that is selective for no category.",
            category="The category or condition, whose selective systems are taken together.",
            overlap="The mean over participants of the share of those systems' voxels that lie in "
            "the contrast's map. Whoever has no such voxel counts as 0.",
            sd="Its standard deviation over participants.",
            n_participants="The participants who have the contrast.",
            n_with_system="Those of them who have such voxels.",
        ),
        "voxels": _GLOSSARY.table(
            "Up to 500 used voxels of the first participant, for the chosen K.",
            "participant_id system x y z n_contrasts contrast",
            system="The voxel's most probable pooled system.",
            x="Its mean estimate for the first of the summary's VoxelAxes.",
            y="That for the second.",
            z="That for the third.",
            n_contrasts=f"The contrasts that are positive there at p < {CONTRAST_P}.",
            contrast="The contrast, if there is just one.",
        ),
        "hierarchy": _GLOSSARY.table(
            "The systems of the hierarchical fit. Each grew from the pooled system of its number.",
            "n_systems system weight weight_sd mean_angle between_concentration concentration "
            "angle_to_pooled preferred selective",
            weight="The mean of the participants' weights.",
            weight_sd="Their standard deviation.",
            mean_angle="The mean angle of the participants' profiles to the group's, in degrees.",
            between_concentration="The concentration of the participants' profiles around the "
            "group's, κ. Where they do not differ, it is large and arbitrary, and at most 1e6.",
            concentration="The concentration of voxels around their participant's profile, λ.",
            angle_to_pooled="The angle between the group's profile and the pooled one, in degrees.",
        ),
        "hierarchyprofiles": _GLOSSARY.table(
            "The group's profiles in the hierarchical fit.", "n_systems system condition part value"
        ),
        "participantsystems": _GLOSSARY.table(
            "Each participant's own systems in the hierarchical fit.",
            "n_systems system participant_id weight voxels angle",
            weight="The system's size: its share of the participant's used voxels.",
            voxels="The participant's voxels for which this system is the most probable.",
            angle="The angle between the participant's profile and the group's, in degrees.",
        ),
        "participantprofiles": _GLOSSARY.table(
            "The profiles of those systems.", "n_systems system participant_id condition part value"
        ),
        "groups": _GLOSSARY.table(
            "The systems of the chosen K, compared between groups that were made equally noisy.",
            "n_systems system measure group_a group_b weight_a weight_b difference statistic p "
            "p_fwe ci_low ci_high",
            ci_low="For a size, the lower end of the difference's 95% confidence interval.",
            measure="What is compared: size or profile.",
            weight_a="The system's mean size in the first group, at equal noise.",
            weight_b="That in the second.",
            difference="For a size, weight_a less weight_b. For a profile, the angle between the "
            "groups' mean profiles in degrees: above 0 by chance too, and too small with few "
            "voxels.",
            statistic="The squared distance between the means over its variance, as Welch's t².",
        ),
    },
    findings=_findings,
)
