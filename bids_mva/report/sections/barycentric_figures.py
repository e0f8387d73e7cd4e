"""The figures and tables that BADA and MUBADA share."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_mva.derivatives.schemas.barycentric import accuracy_caveat
from bids_mva.report import brains
from bids_mva.report.brains import Caption
from bids_mva.report.content import Block, Plot
from bids_mva.report.figures import charts
from bids_mva.report.figures import factor_maps as maps
from bids_mva.report.figures.factor_maps import View
from bids_mva.report.figures.matrices import Shading, labelled_matrices
from bids_mva.report.sections.barycentric import withheld
from bids_mva.report.sections.barycentric_parts import part_plots
from bids_mva.report.sections.context import (
    MOST_BRAINS,
    P_HEADERS,
    Context,
    dimension_names,
)
from bids_mva.report.wording import joined, listing, only, percent, sentences, when
from bids_mva.stats.resampling import ALPHA

_PLANE = (1, 2)
_MOST_PLANES = 2
_CLEAR_RATIO = 3.0


def blocks(context: Context, category: str) -> Iterator[Block]:
    """``category`` is what the categories are: a condition, or a group."""
    eigenvalues = context.table("eigenvalues")
    percents = 100 * eigenvalues["share"].to_numpy()
    if len(percents) > 1:
        yield _scree(eigenvalues, category)
    planes = context.table("regions")[["dim_x", "dim_y"]].drop_duplicates().to_numpy().tolist()
    for first, second in planes[:_MOST_PLANES]:
        yield _map(context, category, (first, second), percents)
    yield _confusions(context, category)
    yield _null(context)
    yield from _tests(context, category)
    yield from part_plots(context, category, percents)
    for kind in context.result.summary.get("ImageKinds") or [""]:
        yield from _brain_maps(context.of_kind(kind) if kind else context, kind)


def _scree(eigenvalues: pd.DataFrame, category: str) -> Plot:
    p = eigenvalues["p"].to_numpy(float)
    is_tested = not np.isnan(p).all()
    return Plot(
        "scree",
        "Scree plot",
        sentences(
            f"Each dimension's share of the inertia between {category}s.",
            "A dark bar means that the test finds at least that many dimensions." * is_tested,
            only(charts.MOST_DIMENSIONS, len(eigenvalues), "dimensions"),
        ),
        partial(
            charts.scree,
            {"": 100 * eigenvalues["share"].to_numpy()},
            p <= ALPHA if is_tested else None,
        ),
    )


def _map(context: Context, category: str, plane: tuple[int, int], percents: np.ndarray) -> Plot:
    summary, names = context.summary, dimension_names(percents, plane)
    centres = maps.centres(context.table("scores"), "condition", plane)
    regions = context.table("regions", dim_x=plane[0], dim_y=plane[1])
    drawn = {kind: maps.outlines(rows, "condition") for kind, rows in regions.groupby("kind")}
    rows = [context.table("observations", kind=kind) for kind in ("fixed", "heldout")]
    fitted, held_out = (maps.places(own, "condition", plane) for own in rows)
    labels = ["run"] if category == "condition" else ["participant_id", "scan"]
    of_fitted, of_held_out = (maps.members(own, "condition", labels) for own in rows)
    extras = {}
    if category == "condition" and len(points := context.table("supplementary")):
        suffixes = np.where(points["kind"] == "description", " (described)", "")
        extras = maps.centres(points.assign(name=points["condition"] + suffixes), "name", plane)
    # The fitted centres lie farther out than anything held out, so each view shows its own.
    held_centres = {name: cloud.mean(axis=0) for name, cloud in held_out.items()}
    views = [
        View(
            "Tolerance: fitted",
            centres,
            fitted,
            drawn["tolerance"],
            extras=extras,
            members=of_fitted,
        ),
        View(
            "Prediction: held out", held_centres, held_out, drawn["prediction"], members=of_held_out
        ),
    ]
    confidence = ""
    if "confidence" in drawn:
        title = "Confidence: as published" if context.published else "Confidence: approximate"
        views.append(
            View(title, centres if context.published else held_centres, {}, drawn["confidence"])
        )
        confidence = (
            f"The {percent(summary['ConfidenceLevel'])} confidence regions are "
            f"{summary['ConfidenceRegion']}."
        )
    reading = sentences(
        f"Each large dot is the mean of a {category}'s small ones; near ones have similar "
        "patterns. Tolerance regions hold 95% of the fitted observations, which lie apart on "
        "noise too. Prediction regions hold 95% of the held-out ones, and show what to expect "
        "of new data.",
        when(len(names) > 1 and 2 in map(len, fitted.values()), "Two points only make a line."),
        confidence,
        "Diamonds did not shape the map." * bool(extras),
        "Not all observations are drawn." * (summary["Rows"] > maps.MOST_POINTS),
        "Each panel has its own scale." * (len(names) > 1),
        "Whether two differ is decided by the test of pairs, not by overlap."
        * (not withheld(context)),
    )
    shown = [str(d) for d in plane if d <= len(percents)]
    return Plot(
        f"map{plane[0]}{plane[1]}",
        f"Map of dimension{'s' * (len(shown) > 1)} {joined(shown)}",
        reading if plane == _PLANE else "Read it as the map above.",
        partial(maps.factor_maps, views, names, context.colours, zoomed=True),
    )


def _confusions(context: Context, category: str) -> Plot:
    summary, counts = context.summary, {}
    names = summary["Conditions"]
    titles = {
        "fixed": f"Fitted: {percent(summary['FixedAccuracy'])} correct",
        "heldout": f"Held out: {percent(summary['CrossValidatedAccuracy'])} correct",
    }
    for kind, title in titles.items():
        wide = context.table("confusion", kind=kind).pivot(
            index="predicted", columns="actual", values="count"
        )
        counts[title] = wide.loc[names, names].to_numpy(float)
    shares = {title: 100 * own / own.sum(axis=0) for title, own in counts.items()}
    shading = Shading("Share of the column (%)", "Blues", (0, 100))
    return Plot(
        "confusion",
        "Confusion matrices",
        sentences(
            f"A column counts where the observations of one {category} went; those on the diagonal "
            "were assigned correctly. The fitted (fixed-effect) matrix flatters: only the held-out "
            "(random-effect) one is a prediction.",
            accuracy_caveat(context),
        ),
        partial(
            labelled_matrices,
            shares,
            names,
            shading,
            context.colours,
            counts,
            ("Actual", "Predicted"),
        ),
    )


def _null(context: Context) -> Plot:
    summary, null = context.summary, context.table("null")
    column, axis, key = (
        ("balanced_accuracy", "Balanced accuracy, held out (%)", "BalancedAccuracy")
        if context.result.method == "mubada"
        else ("accuracy", "Accuracy, held out (%)", "CrossValidatedAccuracy")
    )
    nulls = [
        charts.Null(axis, 100 * null[column].to_numpy(float), {"": 100 * summary[key]}),
        charts.Null("R²", null["r_squared"].to_numpy(float), {"": summary["RSquared"]}),
    ]
    return Plot(
        "null",
        "Null distributions",
        "What the same analysis gives with permuted labels, beside what it gave. Unequal or shared "
        "noise can put a line beyond these too, so go by the p values in the text, where given.",
        partial(charts.null_histograms, nulls),
    )


def _tests(context: Context, category: str) -> Iterator[Block]:
    pairs = context.table("pairs").sort_values(["p_fwe", "p"], kind="stable")
    headers = {"condition_a": "First", "condition_b": "Second", "distance": "Distance", **P_HEADERS}
    yield listing(
        f"Pairs of {category}s",
        sentences(
            "The smallest p comes first." * (not withheld(context)),
            "Distances are above 0 on noise too.",
            "Sensitivity and specificity are the shares of the first and of the second group that "
            "were correct, among held-out scans assigned to either." * (category == "group"),
        ),
        pairs,
        {**headers, "sensitivity": "Sensitivity", "specificity": "Specificity"},
    )
    if category == "group" and len(classifiers := context.table("classifiers")) > 1:
        yield listing(
            "Other classifiers",
            sentences(
                "On the same folds and preprocessed scans. Their differences are not tested.",
                accuracy_caveat(context),
            ),
            classifiers,
            {
                "classifier": "Classifier",
                "accuracy": "Accuracy",
                "balanced_accuracy": "Balanced accuracy",
            },
        )


def _brain_maps(context: Context, kind: str) -> Iterator[Block]:
    method = context.result.method
    kinds = {
        "loading": (
            "Loadings",
            "Positive voxels are higher in the categories on the positive side of the dimension.",
            None,
        ),
        "bootstrapratio": (
            "Bootstrap ratios",
            "A loading's mean over its standard deviation in bootstrap samples. It ranks voxels "
            "by stability, and is not a test: from few runs or scans it is large on noise too.",
            _CLEAR_RATIO,
        ),
    }
    for stat, (title, subject, opaque) in kinds.items():
        dimensions = range(1, 5 if method == "mubada" else 3)
        found = {
            d: context.maps("statmap", contrast=f"{method}Dim{d}", stat=stat) for d in dimensions
        }
        found = {d: entries for d, entries in found.items() if entries}
        if not found:
            continue
        total = len(found[1])
        overlays = [
            context.overlay(
                entry,
                f"Dimension {d}" if entry.shared else f"{entry.owner}, dimension {d}",
            )
            for number in range(min(total, MOST_BRAINS))
            for d, entry in ((d, entries[number]) for d, entries in found.items())
        ]
        where = "the mean of the scans" if method == "mubada" else "each participant's own brain"
        caption = Caption(
            stat,
            title + when(kind, f": {kind}"),
            sentences(subject, only(min(total, MOST_BRAINS), total, "participants")),
            f"Colours fade {f'below {opaque:g}' if opaque else 'towards 0'}, over {where}. Darker "
            "voxels have no value.",
            {"label": kind} if kind else None,
        )
        yield brains.signed_maps(caption, overlays, title.removesuffix("s"), opaque)
