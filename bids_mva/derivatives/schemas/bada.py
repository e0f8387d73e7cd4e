"""What BADA writes."""

from collections.abc import Iterator
from typing import Any

from bids_mva.derivatives.contents import Contents
from bids_mva.derivatives.findings import (
    IN_SOME,
    PUBLISHED,
    SATURATION,
    THESE_CONDITIONS,
    Finding,
    caveat_of,
)
from bids_mva.derivatives.schema import COMPARISON_TABLES, Glossary, Schema
from bids_mva.derivatives.schemas import barycentric

_GLOSSARY = Glossary(
    **barycentric.GLOSSARY.meanings,
    run="The run; a number where participants' runs were paired in order.",
    occurrence="Which of the condition's blocks in the run this is, from 1.",
    position="The trial or scan within the block, from 1.",
    effect="A factor of the condition table, or the interaction of several, joined by colons.",
    df="The effect's degrees of freedom.",
    strength="The squared size of the effect per voxel, from products between different runs. It "
    "is 0 on average on noise.",
)
_CAVEAT = "Why there is no test, or why it cannot be significant; otherwise n/a."
_DIFFERENCES = {
    "inertia": "the strength of their patterns (difference in inertia)",
    "geometry": "the shape of their geometry (RV)",
}
_ROW = "run condition occurrence position"


def _findings(contents: Contents) -> Iterator[Finding]:
    yield barycentric.accuracy_finding(contents, "conditions", balanced=False)
    yield from _design_findings(contents)
    caveat = PUBLISHED if contents.published else None
    yield from barycentric.mean_findings(contents, "conditions", caveat)
    yield barycentric.accuracy_finding(contents, "conditions", balanced=True)


def _design_findings(contents: Contents) -> Iterator[Finding]:
    def test(row: dict[Any, Any]) -> dict[str, Any]:
        return {"roi": row["roi"], "p": row["p"], "p_fwe": row["p_fwe"], "caveat": caveat_of(row)}

    for effect, rows in contents.table("effects").groupby("effect", sort=False):
        question = f"Do the patterns show the effect '{effect}' (strength)?"
        population = contents.summary["EffectPopulation"]
        limit = f"{IN_SOME} {THESE_CONDITIONS}" + (f" {SATURATION}" if ":" in str(effect) else "")
        for row in rows.to_dict("records"):
            yield Finding(
                question, row["strength"], population, null_mean=0.0, limit=limit, **test(row)
            )
    population = "new participants from these groups"
    for row in contents.table("comparisons").to_dict("records"):
        question = (
            f"Do the groups '{row['group_a']}' and '{row['group_b']}' differ in "
            f"{_DIFFERENCES[row['measure']]}?"
        )
        yield Finding(question, row["estimate"], population, **test(row))
    for row in contents.table("groups").to_dict("records"):
        question = (
            f"Do the groups '{row['group_a']}' and '{row['group_b']}' differ in their partial "
            "scores (statistic)?"
        )
        yield Finding(question, row["statistic"], population, **test(row))


SCHEMA = Schema(
    summary={
        **barycentric.SUMMARY,
        "Runs": "The number of runs that every participant has.",
        "Observations": "What a row is: a run's, block's or trial's estimate, or a scan.",
        "NoiseScaling": "Whether run means were removed, and voxels divided by their noise level.",
        "RSquaredPermutes": "What the permutations of R² move.",
        "EffectTest": "With factors, what the test of their effects flips.",
        "EffectPopulation": "What that test speaks for.",
    },
    tables={
        **barycentric.tables(_GLOSSARY, _ROW, "participant_id roi"),
        "supplementary": _GLOSSARY.table(
            "Points that did not shape the map, if any were asked for.",
            "kind condition dim",
            kind="condition: the mean of rows that were not fitted. description: from outside "
            "features.",
        ),
        "effects": _GLOSSARY.table(
            "Whether each ROI shows each effect of the factors of --condition-table.",
            "roi effect df n_participants strength p p_fwe caveat",
            n_participants="The participants who have the ROI, and runs that estimate the effect.",
            caveat=_CAVEAT,
        ),
        "participanteffects": _GLOSSARY.table(
            "Each participant's strength of each effect; n/a without the ROI, or the runs for it.",
            "roi effect participant_id strength",
        ),
        "effectinertia": _GLOSSARY.table(
            "The fitted inertia between conditions, split among the effects. The row (remainder) "
            "has what no effect holds alone, and is negative where effects overlap.",
            "effect df inertia share dim",
            inertia="The effect's inertia, which noise has too.",
            share="Its share of all inertia.",
            dim="Its share of this dimension's eigenvalue.",
        ),
        "effectscores": _GLOSSARY.table(
            "A map for each effect: its levels with the other effects taken out, on its own axes.",
            "effect kind run level dim",
            kind="fixed: from the fitted rows. heldout: from the held-out rows. run: from those of "
            "one run that has all conditions.",
            level="The level, or the combination of levels.",
        ),
        "groups": _GLOSSARY.table(
            "Whether two groups of --group-column differ in their partial scores, in each ROI. The "
            "table comparisons tests their strength and their shape apart.",
            "roi group_a group_b n_a n_b inertia_a inertia_b rv statistic p p_fwe caveat",
            n_a="The participants of the first group who have the ROI.",
            n_b="Those of the second.",
            inertia_a="The first group's cross-validated inertia per voxel, in the data's units.",
            inertia_b="That of the second.",
            rv="The cosine between the groups' mean products: 1 if they differ in size alone.",
            statistic="The squared distance between those means, over its sampling variance.",
            caveat=_CAVEAT,
        ),
        **COMPARISON_TABLES,
        "hellinger": _GLOSSARY.table(
            "With the hellinger variant, the paper's own map: of the roots of the barycentres' "
            "profiles, with equal masses and weights. It has its own axes.",
            "condition dim",
        ),
        "excluded": _GLOSSARY.table(
            "Each row that BADA left out, and each participant who was left out altogether.",
            f"participant_id {_ROW} reason",
            run="The participant's run; n/a for one who was left out altogether.",
        ),
    },
    findings=_findings,
)
