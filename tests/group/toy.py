"""A whole group method in one file: is the mean response above zero?"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bids_mva.derivatives.exclusions import Exclusion
from bids_mva.derivatives.findings import Finding
from bids_mva.derivatives.results import GroupResult
from bids_mva.derivatives.schema import Glossary, Schema
from bids_mva.registry import Method
from bids_mva.report.content import Plot
from bids_mva.report.figures.rows import Marks, RowPanel, row_chart
from bids_mva.settings.method import MethodSettings, shared
from bids_mva.settings.option import option
from bids_mva.stats.resampling import generator, p_value, sign_flips


@dataclass(frozen=True)
class ToySettings(MethodSettings):
    n_permutations: int = shared(99)
    skip: int = option(0, "Leave out this many participants.", minimum=0)


def why_not(study, settings):
    return "It needs a participant." if settings.skip >= len(study.participants) else None


def run(study, settings, workers):
    skipped, people = study.participants[: settings.skip], study.participants[settings.skip :]
    means = np.array([person.patterns().values.mean() for person in people])
    signs = sign_flips(len(means), settings.n_permutations, generator(settings.random_seed)).rows
    return GroupResult(
        {"Conditions": study.conditions, "P": p_value(signs @ means)},
        {"means": pd.DataFrame({"participant_id": [p.id for p in people], "mean": means})},
        excluded=[Exclusion(person.id, "--toy-skip says so") for person in skipped],
    )


def findings(contents):
    mean, p = contents.table("means")["mean"].mean(), contents.summary["P"]
    yield Finding("Is there a response (mean)?", mean, "new participants", p=p, p_fwe=p)


def section(context):
    table = context.table("means")
    panel = RowPanel("Mean", [Marks(table["mean"].to_numpy())])
    draw = partial(row_chart, table["participant_id"].tolist(), [panel])
    plot = Plot("means", "Mean responses", "One bar for each participant.", draw)
    return context.section("Toy: is there a response?", [], [plot], "Signs were flipped.", [])


SCHEMA = Schema(
    {"P": "The p value of the mean."},
    {"means": Glossary(mean="The mean response.").table("The means.", "participant_id mean")},
    findings,
)
ENTRY = Method(
    "toy",
    "Toy",
    ("bold", "betas"),
    settings=f"{__name__}:ToySettings",
    schema=f"{__name__}:SCHEMA",
    analysis=__name__,
    section=f"{__name__}:section",
)
