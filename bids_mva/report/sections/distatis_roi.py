"""The figures of one ROI in DISTATIS."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bids_mva.methods.regions import Plane, planes_of
from bids_mva.report.content import Block, Note, Plot
from bids_mva.report.figures import factor_maps as maps
from bids_mva.report.figures.factor_maps import View
from bids_mva.report.figures.matrices import Shading, labelled_matrices, matrix_tiles
from bids_mva.report.figures.rows import MOST_ROWS, Marks, RowPanel, row_chart
from bids_mva.report.palette import SLATE, condition_colours
from bids_mva.report.sections import distatis_models
from bids_mva.report.sections.context import MOST_TILES, Context, dimension_names
from bids_mva.report.wording import only, p_text, percent, sentences, when
from bids_mva.stats.resampling import ALPHA

_PLANE = (1, 2)
_OWNERS = ("participant_id", "run")
_KINDS = {"confidence": "Confidence: as published", "tolerance": "Tolerance"}
_CLOSENESS = "Conditions that lie close together have similar patterns."
_MOST_WITH_REGIONS = 24
_MOST_NAMED_MATRICES = 24
_REGIONS = {
    "confidence": ("Confidence", "are {} confidence regions for the population's mean"),
    "approximate": ("Confidence: approximate", "are approximate {} confidence regions, over runs"),
    "descriptive": (
        "Spread of the mean",
        "only describe the mean's spread ({}): these distances may be positive on noise",
    ),
    "bootstrap": (
        "Confidence: as published",
        "are the published {} bootstrap ellipses, which are not calibrated",
    ),
}


@dataclass(frozen=True)
class RoiFigures:
    context: Context
    name: str

    def table(self, name: str) -> pd.DataFrame:
        return self.context.table(name, roi=self.name)

    @cached_property
    def percents(self) -> np.ndarray:
        return 100 * self.table("eigenvalues")["share"].to_numpy(float)

    @property
    def unit(self) -> tuple[str, str]:
        """The column that names the matrices, and what one of them is."""
        by_run = self.context.summary["Unit"] == "runs"
        return ("run", "run") if by_run else ("participant_id", "participant")

    @property
    def maps_each(self) -> bool:
        return self.context.summary["Matrices"] == "each" and self.unit[0] != "run"

    @property
    def dot(self) -> str:
        """What has a weight, and a point on the maps."""
        return "matrix" if self.maps_each else self.unit[1]

    @property
    def _enclosed(self) -> str:
        if self.context.summary["HalfSamples"]:
            return "half-sample matrices"
        return "matrices" if self.maps_each else f"{self.unit[1]}s"

    def matrix(self, pairs: pd.DataFrame) -> np.ndarray:
        names = pd.Index(self.context.summary["Conditions"])
        a, b = (names.get_indexer(pairs[column]) for column in ("condition_a", "condition_b"))
        matrix = np.full((len(names), len(names)), np.nan)
        matrix[a, b] = matrix[b, a] = pairs["distance"]
        return matrix

    def blocks(self) -> Iterator[Block]:
        if cautions := self._cautions():
            yield Note(cautions, is_caution=True)
        if len(self.percents):
            for plane in self._planes(len(self.percents)):
                yield from self._compromise(plane)
        else:
            yield Note("There is no map: the compromise has no positive eigenvalue.")
        if len(self.percents) > 1:
            for plane in self._planes(len(self.percents)):
                yield self._by_owner(plane)
                yield self._by_condition(plane)
        if len(self.context.summary["Conditions"]) == 2:
            yield self._one_distance()
            return
        n_dimensions = self.table("rvmap").filter(like="dim").notna().any().sum()
        yield from map(self._rv_map, self._planes(n_dimensions))
        if self.unit[0] == "participant_id":
            yield self._matrices()

    def in_brief(self) -> Iterator[Block]:
        """The mean distances and the compromise, small enough to draw for every ROI."""
        names = self.context.summary["Conditions"]
        if len(names) < 3 or self.name not in self.context.summary["ROIs"]:
            return
        if cautions := self._cautions():
            yield Note(f"DISTATIS: {cautions}", is_caution=True)
        if len(self.percents):
            view = View("", maps.centres(self.table("scores"), "condition", _PLANE))
            axes = dimension_names(self.percents, _PLANE)
            draw = partial(maps.factor_maps, [view], axes, self.context.colours, longest=2.6)
            yield Plot("compromise", "The compromise", _CLOSENESS, draw)
        means = {self.name: self.matrix(self.table("pairs"))}
        draw = partial(
            labelled_matrices, means, names, distance_shading(means), self.context.colours
        )
        yield Plot("distances", "Mean distances", "Dark cells are conditions that are alike.", draw)

    def _cautions(self) -> str:
        """A map of noise spreads its conditions out as well as any other map does."""
        own, noun = self.table("rois").iloc[0], self.unit[1]
        return sentences(
            when(
                self.context.summary["Distance"] in ("correlation", "euclidean"),
                "These distances have a bias that follows the design, so the layout of these maps "
                "may come from the design alone.",
            ),
            f"The {noun}s are not shown to agree here (family-wise p = {p_text(own['p_fwe'])}), so "
            "the layout of these maps may be noise."
            if own["p_fwe"] > ALPHA
            else "",
            when(
                len(self.percents) and (self.table("weights")["weight"] <= 0).any(),
                f"Some weights are not positive, so the compromise is no average of the {noun}s, "
                "and its conditions can lie far outside their regions.",
            ),
        )

    def _planes(self, n_dimensions: int) -> list[Plane]:
        wanted = self.context.summary["Settings"].get("distatis_dimensions") or 2
        return planes_of(min(n_dimensions, wanted))

    def _regions(self, table: str, kind: str, plane: Plane) -> pd.DataFrame:
        return self.context.table(table, roi=self.name, kind=kind, dim_x=plane[0], dim_y=plane[1])

    def _of_group(self, kind: str, plane: Plane) -> list[tuple[str, np.ndarray]]:
        regions = self._regions("regions", kind, plane)
        return maps.outlines(regions[regions["participant_id"].isna()], "condition")

    def _compromise(self, plane: Plane) -> Iterator[Plot]:
        """Many conditions get one map for their names, and another for their regions."""
        summary = self.context.summary
        centres = maps.centres(self.table("scores"), "condition", plane)
        clouds = maps.places(self.table("partialscores"), "condition", plane)
        confidence, tolerance = (self._of_group(kind, plane) for kind in _KINDS)
        title, meaning = _REGIONS[summary["Regions"]]
        views = [View(title, centres, {}, confidence)] if confidence else []
        members = maps.members(self.table("partialscores"), "condition", _OWNERS)
        views.append(
            View(when(tolerance, "Tolerance"), centres, clouds, tolerance, members=members)
        )
        regions = sentences(
            when(
                confidence,
                f"Regions under '{title}' {meaning.format(percent(summary['ConfidenceLevel']))}.",
            ),
            f"A small dot is one {self.dot}, and a large one their weighted mean"
            + when(
                confidence and not self.context.published, ", which can be off a region's centre"
            )
            + ".",
            when(tolerance, f"Tolerance regions hold 95% of the {self._enclosed}."),
        )

        def plot(suffix: str, title: str, reading: str, views: list[View]) -> Plot:
            names = dimension_names(self.percents, plane)
            draw = partial(maps.factor_maps, views, names, self.context.colours)
            return _on_plane(plane, Plot(suffix, title, reading, draw))

        if len(centres) <= _MOST_WITH_REGIONS or len(self.percents) == 1:
            yield plot("compromise", "The compromise", sentences(_CLOSENESS, regions), views)
            return
        reading = sentences(_CLOSENESS, only(maps.MOST_NAMED, len(centres), "names", "outermost"))
        yield plot("compromise", "The compromise", reading, [View("", centres)])
        unnamed = [replace(view, most_named=0) for view in views]
        yield plot("regions", "Its regions", regions, unnamed)

    def _by_owner(self, plane: Plane) -> Plot:
        (column, noun), scores = self.unit, self.table("partialscores")
        centres = maps.centres(self.table("scores"), "condition", plane)
        owners, regions = scores[column].unique(), self._regions("regions", "tolerance", plane)
        views = [
            View(
                owner,
                centres,
                _means(scores[scores[column] == owner], "condition", plane),
                maps.outlines(regions[regions["participant_id"] == owner], "condition"),
                ties=True,
            )
            for owner in owners[: MOST_TILES if len(centres) <= 40 else MOST_TILES // 2]
        ]
        reading = sentences(
            f"The conditions as each {noun} places them on the map above. Lines lead to their "
            "places in the compromise: short ones mean agreement.",
            when(
                any(view.outlines for view in views),
                f"Tolerance ellipses hold 95% of that participant's {self._enclosed}.",
            ),
            only(len(views), len(owners), f"{noun}s"),
        )
        draw = partial(maps.map_tiles, views, self.context.colours)
        return _on_plane(plane, Plot(f"{noun}views", f"Views by {noun}", reading, draw))

    def _by_condition(self, plane: Plane) -> Plot:
        """With each participant's own ellipse where there are such, and else with the group's."""
        (column, noun), scores = self.unit, self.table("partialscores")
        centres = maps.centres(self.table("scores"), "condition", plane)
        own = self._regions("regions", "tolerance", plane).dropna(subset="participant_id")
        by_participant = column == "participant_id" and len(own) > 0
        of_group, views = self._of_group("tolerance", plane), []
        for name, centre in list(centres.items())[:MOST_TILES]:
            means = _means(scores[scores["condition"] == name], column, plane)
            if by_participant:
                outlines = maps.outlines(own[own["condition"] == name], column)
                views.append(View(name, {}, means, outlines, extras={name: centre}))
            else:
                outlines = [outline for outline in of_group if outline[0] == name]
                cloud = np.vstack(list(means.values()))
                owners = {name: list(means)}
                views.append(
                    View(name, {name: centre}, {name: cloud}, outlines, True, members=owners)
                )
        reading = sentences(
            f"One condition as each {noun} places it. A tight cloud means agreement.",
            f"Tolerance ellipses hold 95% of each participant's {self._enclosed}, and the diamond "
            "is the compromise."
            if by_participant
            else when(of_group, f"Regions hold 95% of the {self._enclosed}."),
            only(len(views), len(centres), "conditions"),
        )
        colours = condition_colours(scores[column]) if by_participant else self.context.colours
        draw = partial(maps.map_tiles, views, colours)
        return _on_plane(plane, Plot("conditionviews", "Views by condition", reading, draw))

    def _rv_map(self, plane: Plane) -> Plot:
        (column, noun), table = self.unit, self.table("rvmap")
        centres = maps.centres(table, column, plane)
        clouds = maps.places(table, column, plane) if self.maps_each else {}
        models = distatis_models.places(self.context, self.name) if plane == _PLANE else {}
        plain = View("", centres, clouds, extras=models, most_named=_MOST_NAMED_MATRICES)
        plain = replace(plain, members=maps.members(table, column, ["run"]))
        outlines = {
            kind: maps.outlines(regions, "participant_id")
            for kind in _KINDS
            if len(
                regions := self._regions("rvregions", kind, plane).dropna(subset="participant_id")
            )
        }
        views = [replace(plain, title=_KINDS[kind], outlines=own) for kind, own in outlines.items()]
        colours = dict.fromkeys([*centres, *table["participant_id"]], SLATE)
        if column == "participant_id" and (outlines or clouds):
            colours = condition_colours(centres)
        reading = sentences(
            "A small dot is one matrix, and a large one a participant's mean; near ones are alike."
            if self.maps_each
            else f"Each dot is a {noun}'s whole matrix; near ones are alike.",
            when(
                plane == _PLANE,
                "The farther right, the more it has in common with the rest, and the larger its "
                "weight.",
            ),
            when(models, "Diamonds are models."),
            only(_MOST_NAMED_MATRICES, len(centres), "names", "outermost"),
            when(outlines, f"Tolerance ellipses hold 95% of a participant's {self._enclosed}."),
            when(
                "confidence" in outlines,
                "Confidence ellipses hold 95% of their bootstrapped compromises, and are not "
                "calibrated.",
            ),
        )
        names = [f"RV dimension {number}" for number in plane]
        draw = partial(maps.factor_maps, views or [plain], names, colours)
        return _on_plane(plane, Plot("rvmap", "RV map", reading, draw))

    def _matrices(self) -> Plot:
        distances = self.table("distances")
        owners = distances["participant_id"].unique()
        matrices = {
            owner: self.matrix(distances[distances["participant_id"] == owner])
            for owner in owners[:MOST_TILES]
        }
        return Plot(
            "matrices",
            "Each participant's distance matrix",
            sentences(
                "Conditions are in the order of the mean matrix, and each matrix has its own "
                "scale.",
                only(len(matrices), len(owners), "participants"),
            ),
            partial(
                matrix_tiles,
                matrices,
                Shading("Distance in each matrix"),
                self.context.summary["Conditions"],
            ),
        )

    def _one_distance(self) -> Plot:
        distances = self.table("distances")
        panel = RowPanel("Distance", [Marks(distances["distance"].to_numpy())])
        return Plot(
            "distances",
            "Each participant's distance",
            sentences(
                "Two conditions have one distance, so there is no geometry to compare.",
                only(MOST_ROWS, len(distances), "participants"),
            ),
            partial(row_chart, distances["participant_id"].tolist(), [panel]),
        )


def distance_shading(matrices: Mapping[str, np.ndarray]) -> Shading:
    values = np.array(list(matrices.values()))
    return Shading("Distance", limits=(float(np.nanmin(values)), float(np.nanmax(values))))


def _means(scores: pd.DataFrame, by: str, plane: Plane) -> dict[str, np.ndarray]:
    """Each name's centre of mass, as a cloud of one point."""
    return {name: point[None] for name, point in maps.centres(scores, by, plane).items()}


def _on_plane(plane: Plane, plot: Plot) -> Plot:
    if plane == _PLANE:
        return plot
    title = f"{plot.title}, dimensions {plane[0]} and {plane[1]}"
    return replace(plot, suffix=f"{plot.suffix}{plane[0]}{plane[1]}", title=title)
