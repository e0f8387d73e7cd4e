"""What a result of the searchlight holds."""

from collections.abc import Iterator

import pandas as pd

from bids_mva.derivatives import findings
from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import GAIN, THESE_CONDITIONS, Finding
from bids_mva.derivatives.schema import Glossary, Schema

# The entity "stat" of each measure's maps, in a participant's folder.
STATS = {
    "crossnobis": "crossnobis",
    "accuracy": "accuracy",
    "effect": "strength",
    "model": "covariance",
    "correlation": "r",
}
IN_SOME = (
    "No true distance, strength or accuracy lies below chance, so a significant place shows that "
    "some people have the effect there, and not that most do."
)
_QUESTIONS = {
    "crossnobis": "Do the conditions' patterns differ anywhere",
    "accuracy": "Can the conditions be decoded anywhere, in at least some participants",
    "effect": "Is there an effect of '{}' anywhere",
    "model": "Do the distances follow the model '{}' anywhere",
}
_LIMITS = {"effect": THESE_CONDITIONS, "model": f"{findings.IN_SOME} {THESE_CONDITIONS} {GAIN}"}
_GLOSSARY = Glossary(
    measure="crossnobis, accuracy, effect (its strength) or model (its covariance with the "
    "distances).",
    name="The name of the effect or model.",
    p_max_t="The p value by the largest t, corrected for all places and all maps of this measure.",
)


def _findings(contents: Contents) -> Iterator[Finding]:
    for row in contents.table("maps").to_dict("records"):
        measure, is_tested = row["measure"], pd.notna(row["p"])
        caveats = [row["caveat"], IN_SOME if is_tested and measure != "model" else None]
        yield Finding(
            f"{_QUESTIONS[measure].format(row['name'])} (largest t)?",
            row["t"],
            "new runs of these participants"
            if measure == "accuracy"
            else contents.summary["Population"],
            p=row["p"],
            p_fwe=row["p_fwe"],
            caveat=" ".join(filter(pd.notna, caveats)) or None,
            limit=_LIMITS.get(measure),
        )


SCHEMA = Schema(
    summary={
        "Radius": "The radius of the spheres or discs, in millimetres.",
        "Geometry": "volume, surface or grayordinates.",
        "OwnMeshes": "False if any disc was measured on a template's mesh.",
        "ROIs": "The ROIs whose union was searched.",
        "ChanceAccuracy": "One over the number of conditions.",
        "NoiseScaling": "Whether run means were removed, and voxels divided by their noise level.",
        "GroupSpace": "The space of the group's maps; null if there are none.",
        "CarriedToTemplate": "Whether the finished maps were carried there by transforms.",
        "GroupParticipants": "The participants of the group's maps.",
        "TestedPlaces": "The voxels and vertices that more than half of them have.",
        "Permutations": "The sign flips of the group's tests.",
        "NoGroupMap": "Why there are no maps of the group; null if there are.",
        "AllRunPairs": "The participants whose models were fitted to distances from all pairs of "
        "runs. The others' were cross-validated between the odd and the even runs.",
    },
    tables={
        "maps": _GLOSSARY.table(
            "Each map of the group, and whether it is above chance anywhere.",
            "measure name contrast n_participants t n_significant p p_fwe p_max_t caveat tested",
            contrast="The entity contrast in the names of its files.",
            n_participants="The participants who entered the map.",
            t="The largest t.",
            n_significant="The voxels and vertices whose corrected p, by TFCE, is at most 0.05.",
            p="The least p value by TFCE, corrected for all places of this map.",
            p_fwe="The same, corrected for all maps of this measure too.",
            caveat="Why there is no test, or why it cannot succeed.",
        ),
        "clusters": _GLOSSARY.table(
            "The connected places whose corrected p, by TFCE, is at most 0.05, with their peaks.",
            "measure name cluster size structure vertex x y z mean t p_fwe p_max_t n_participants",
            n_participants="The participants who have the peak.",
            cluster="Its number in this map, from the largest.",
            size="Its voxels or vertices.",
            structure="The hemisphere or the CIFTI structure; n/a in a volume.",
            vertex="The peak's vertex in its hemisphere, from 0.",
            x="The peak's x, in millimetres: in the group's space, or on the mesh of its first "
            "participant.",
            y="The peak's y, likewise.",
            z="The peak's z, likewise.",
            mean="The group's mean at the peak. It is too high, as the peak was chosen.",
            t="The t at the peak, which is the cluster's largest.",
            p_fwe="The cluster's least p value by TFCE, corrected for all places and all maps of "
            "this measure.",
        ),
        "participants": _GLOSSARY.table(
            "Each participant's maps, in their own space.",
            "participant_id measure name n_centres median_size mean largest",
            measure="As in the table of maps; or correlation, of a model with the distances.",
            n_centres="The voxels and vertices that were searched.",
            median_size="How many of them the median neighbourhood holds.",
            mean="The mean of the map.",
            largest="Its largest value.",
        ),
        "excluded": _GLOSSARY.table(
            "The participants who were left out: of some maps, or altogether.",
            "participant_id of measure name reason",
            of="group, if the participant has maps that did not enter the group's.",
            measure="The measure, if the participant lacks that alone.",
        ),
    },
    findings=_findings,
)
