"""The scikit-learn estimator."""

import warnings
from dataclasses import fields
from functools import partial
from numbers import Integral, Real
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_random_state, check_scalar
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from bids_mva.methods.bada.accuracy import few_folds_caveat
from bids_mva.methods.bada.analysis import BadaAnalysis, BadaPlan, analyse
from bids_mva.methods.bada.bootstrap import Bootstrap
from bids_mva.methods.bada.columns import ColumnModel, column_models
from bids_mva.methods.bada.fit import BadaFit, squared_distances
from bids_mva.methods.bada.jackknife import HELD_OUT_WIDENING, barycenter_errors
from bids_mva.methods.bada.partial import partials
from bids_mva.methods.bada.recipe import Recipe, Rows, codes, confusion, reciprocal
from bids_mva.methods.bada.subtables import Subtables, row_totals, scale_rows
from bids_mva.stats.resampling import resolution_warning


class BADA(ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator):
    """Barycentric discriminant analysis of N rows by J columns, in I categories and K subtables.

    The barycentres ``R`` (I, J) of the preprocessed rows are decomposed as ``R = P Δ Qᵀ``, with
    ``PᵀBP = QᵀWQ = I`` for category masses ``B`` and column weights ``W`` (default: 1/J). A row
    ``x`` has the scores ``x W Q``, and goes to the nearest category.

    Parameters
    ----------
    variant : str
        The distance: ``"standard"``, ``"correspondence"``, ``"hellinger"`` or ``"lda"``.
    shrinkage : float in [0, 1]
        Of the within-category covariance towards a multiple of the identity, for ``"lda"``.
    row_scaling : str or None
        Scale each row to sum 1 (``"sum"``) or to length 1 (``"unit"``), before centring.
    column_scaling : str
        ``"center"`` or ``"zscore"``.
    table_norm : str or None
        Make the subtables comparable: ``"mfa"``, ``"statis"`` or ``"mfa-statis"``.
    table_norm_on : str
        Take those norms from the ``"rows"`` or the ``"barycenters"``.
    statis_on : str
        Take STATIS's weights from ``"rv"`` or ``"scalar-products"``.
    unit_rows : bool
        Scale each row to length 1 after the other steps, and centre again.
    category_masses : str
        Weight the categories by their ``"rows"``, or make them ``"equal"``.
    leave_out : str or None
        Cross-validate by ``"row"``, ``"block"`` or ``"group"``, refitting all in each fold.
    n_permutations, n_bootstraps : int
        The draws of the tests and of the bootstrap; 0 for none.
    random_state : int or RandomState or None
        Their seed.

    Attributes
    ----------
    classes_, tables_ : (I,), (K,)
        The order of the categories and of the subtables.
    eigenvalues_, r_squared_ : (L,), float
        Each dimension's inertia, and the share of the map's that lies between categories.
    scores_ : (I, L)
        The barycentres on the map.
    loadings_, correlations_ : (J, L)
        Each column's part in each dimension, and the same as a correlation.
    partial_scores_, partial_inertia_ : (K, I, L), (K, L)
        The fitted map as each subtable sees it, and its part of each eigenvalue.
    category_masses_, column_weights_ : (I,), (J,) or (J, J)
        ``B`` and ``W``.
    table_scales_, table_weights_ : (K,)
        From MFA and STATIS.
    confusion_ : (I, I)
        Of the fitted rows, with the predicted categories in rows.
    cv_predictions_, cv_accuracy_, cv_confusion_ : (N,), float, (I, I)
        The held-out classification. All names with ``cv_`` need ``leave_out``.
    cv_scores_, cv_squared_distances_ : (N, L), (N, I)
        The held-out rows on the map, and their distances from the barycentres.
    cv_partial_scores_, cv_partial_inertia_ : (K, I, L), (K, L)
        Their parts, by subtable.
    score_errors_, cv_score_errors_ : (I, L)
        The barycentres' jackknife errors, with ``leave_out``.
    r_squared_null_, r_squared_p_, dimension_p_ : (draws,), float, (L,)
        The tests of means, with ``n_permutations``.
    pair_p_fwe_ : (I, I)
        The test of pairs, which needs at least 6 runs.
    cv_accuracy_null_, cv_accuracy_p_ : (draws,), float
        The test of accuracy.
    bootstrap_ratios_, bootstrap_scores_, r_squared_interval_ : (J, L), (draws, I, L), (2,)
        With ``n_bootstraps``.

    Examples
    --------
    >>> import numpy as np
    >>> from bids_mva import BADA
    >>> rng = np.random.default_rng(0)
    >>> conditions, runs = np.tile(["face", "house", "tool"], 8), np.repeat(np.arange(8), 3)
    >>> X = np.tile(rng.normal(size=(3, 50)), (8, 1)) + rng.normal(size=(24, 50))
    >>> model = BADA(leave_out="group", n_permutations=999, random_state=0)
    >>> model = model.fit(X, conditions, groups=runs)
    >>> model.scores_.shape, model.cv_accuracy_, model.r_squared_p_ < 0.05
    ((3, 2), 1.0, True)
    """

    _metric: np.ndarray | None = None  # also for estimators that were pickled without one

    def __init__(
        self,
        *,
        variant: str = "standard",
        shrinkage: float = 0.0,
        row_scaling: str | None = None,
        column_scaling: str = "center",
        table_norm: str | None = None,
        table_norm_on: str = "rows",
        statis_on: str = "rv",
        unit_rows: bool = False,
        category_masses: str = "rows",
        leave_out: str | None = None,
        n_permutations: int = 0,
        n_bootstraps: int = 0,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.variant = variant
        self.shrinkage = shrinkage
        self.row_scaling = row_scaling
        self.column_scaling = column_scaling
        self.table_norm = table_norm
        self.table_norm_on = table_norm_on
        self.statis_on = statis_on
        self.unit_rows = unit_rows
        self.category_masses = category_masses
        self.leave_out = leave_out
        self.n_permutations = n_permutations
        self.n_bootstraps = n_bootstraps
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        tables: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        blocks: ArrayLike | None = None,
        masses: ArrayLike | None = None,
        column_weights: ArrayLike | None = None,
    ) -> "BADA":
        """Fit ``X`` (N, J) with the categories ``y`` (N,).

        ``tables`` (J,) names each column's subtable, ``groups`` (N,) each row's run, and ``blocks``
        (N,) its block within the run. Blocks are permuted whole within runs; groups that each hold
        one category, such as people, are permuted whole instead. ``masses`` (N,) and
        ``column_weights`` (J,) are positive. The latter may be a positive definite matrix (J, J),
        which is 0 between subtables.
        """
        self._recipe = self._checked_recipe()
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        data, targets = validate_data(self, X, y, dtype=[np.float64, np.float32])
        kind = type_of_target(targets, raise_unknown=True)
        if kind not in ("binary", "multiclass"):
            raise ValueError(f"Unknown label type: {kind}. y must hold categories.")
        self.classes_, labels = np.unique(targets, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("BADA needs at least 2 categories, and y has one class.")
        subtables = self._subtables(data, tables, column_weights)
        if masses is None:
            masses = subtables.default_masses(len(data))
        rows = self._rows(labels, _positive(masses, len(data), "masses"), groups, blocks)
        seed = 0
        if self.n_permutations or self.n_bootstraps:
            seed = check_random_state(self.random_state).randint(2**31 - 1)
        analysis = analyse(
            subtables, rows, BadaPlan(self.n_permutations, seed, strata_are_runs=True)
        )
        self._keep_fit(analysis.fit, subtables, rows, seed)
        self._keep_inference(analysis, rows)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """The scores of rows: (N, L)."""
        return self._preprocess(X) @ self._columns.axes

    def partial_transform(self, X: ArrayLike) -> np.ndarray:
        """The scores of rows as each subtable sees them: (K, N, L)."""
        rows = self._preprocess(X)
        terms = np.array([rows[:, part] @ self._columns.axes[part] for part in self._parts])
        return terms * reciprocal(self._shares)[:, None, None]

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The category whose barycentre is nearest to each row."""
        scores = self._preprocess(X) @ self._columns.axes
        return self.classes_[squared_distances(scores, self.scores_).argmin(axis=1)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.variant in ("correspondence", "hellinger")
        return tags

    def _checked_recipe(self) -> Recipe:
        options = {field.name: getattr(self, field.name) for field in fields(Recipe)}
        options.update(row_scaling=self.row_scaling or "none", table_norm=self.table_norm or "none")
        choices = {field.name: get_args(field.type) for field in fields(Recipe)}
        choices.update(unit_rows=(False, True), leave_out=(None, "row", "block", "group"))
        for name, value in {**options, "leave_out": self.leave_out}.items():
            if choices[name] and value not in choices[name]:
                raise ValueError(f"{name} must be one of {choices[name]}, got {value!r}.")
        check_scalar(self.shrinkage, "shrinkage", Real, min_val=0, max_val=1)
        check_scalar(self.n_permutations, "n_permutations", Integral, min_val=0)
        check_scalar(self.n_bootstraps, "n_bootstraps", Integral, min_val=0)
        if self.n_bootstraps == 1:
            raise ValueError("n_bootstraps must be 0, or at least 2.")
        return Recipe(**options)

    def _subtables(
        self, data: np.ndarray, tables: ArrayLike | None, column_weights: ArrayLike | None
    ) -> Subtables:
        n_rows, n_columns = data.shape
        names = np.zeros(n_columns, int) if tables is None else _vector(tables, n_columns, "tables")
        self.tables_ = names[np.sort(np.unique(names, return_index=True)[1])]
        self._parts = [np.flatnonzero(names == name) for name in self.tables_]
        weights = metrics = self._metric = None
        if column_weights is not None and np.ndim(column_weights) == 2:
            self._metric = _full_metric(column_weights, names)
            blocks = (n_columns * self._metric[np.ix_(part, part)] for part in self._parts)
            metrics = [partial(_times, block) for block in blocks]
        elif column_weights is not None:
            given = _positive(column_weights, n_columns, "column_weights")
            weights = [given[part] for part in self._parts]
        source = partial(map, partial(data.take, axis=1), self._parts)
        widths = [len(part) for part in self._parts]
        return Subtables(source, widths, n_rows, self._recipe, weights, metrics=metrics)

    def _rows(
        self,
        labels: np.ndarray,
        masses: np.ndarray,
        groups: ArrayLike | None,
        blocks: ArrayLike | None,
    ) -> Rows:
        n_rows = len(labels)
        each_row = np.arange(n_rows)
        runs = np.zeros(n_rows, int) if groups is None else codes(_vector(groups, n_rows, "groups"))
        units = each_row if blocks is None else codes(runs, _vector(blocks, n_rows, "blocks"))
        if codes(units, labels).max() > units.max():
            raise ValueError("A block holds rows of several categories; each must hold one.")
        for unit, given in (("group", groups), ("block", blocks)):
            if self.leave_out == unit and given is None:
                raise ValueError(f"leave_out='{unit}' needs fit(X, y, {unit}s=...).")
        folds = {None: None, "row": each_row, "block": units, "group": runs}[self.leave_out]
        for label, name in enumerate(self.classes_):
            if folds is not None and len(np.unique(folds[labels == label])) < 2:
                raise ValueError(
                    f"Category '{name}' has one {self.leave_out}; leaving one out needs at least 2."
                )
        if codes(runs, labels).max() == runs.max():
            units, runs = runs, np.zeros_like(runs)
        return Rows(labels, masses / masses.sum(), units, runs, folds)

    def _keep_fit(self, fit: BadaFit, subtables: Subtables, rows: Rows, seed: int) -> None:
        self.eigenvalues_, self.r_squared_ = fit.eigenvalues, fit.r_squared
        self.scores_, self.category_masses_ = fit.category_scores, fit.category_masses
        self.confusion_ = confusion(fit.squared_distances().argmin(axis=1), rows.labels)
        parts = partials(fit, rows.labels)
        self.partial_scores_, self.partial_inertia_ = parts.scores, parts.inertia
        norm = fit.prepared.norm
        self.table_scales_, self.table_weights_, self._shares = (
            norm.scales,
            norm.alphas,
            norm.shares,
        )
        self._n_features_out = len(fit.eigenvalues)
        bootstrap = Bootstrap(fit, rows, self.n_bootstraps, seed) if self.n_bootstraps else None
        models, ratios = [], []
        for columns, model in column_models(fit, subtables):
            models.append(model)
            if bootstrap:
                ratios.append(bootstrap.ratios(columns))
        order = np.argsort(np.concatenate(self._parts))
        self._columns = ColumnModel.joined(models, order)
        self.loadings_, self.correlations_ = self._columns.loadings, self._columns.correlations
        self.column_weights_ = self._columns.weights if self._metric is None else self._metric
        if bootstrap:
            self.bootstrap_ratios_ = np.concatenate(ratios)[order]
            self.bootstrap_scores_ = bootstrap.barycenters()
            self.r_squared_interval_ = bootstrap.r_squared_interval()

    def _keep_inference(self, analysis: BadaAnalysis, rows: Rows) -> None:
        held_out, tests, labels = analysis.held_out, analysis.permutations, rows.labels
        if held_out:
            self.cv_partial_scores_ = held_out.partials.scores
            self.cv_partial_inertia_ = held_out.partials.inertia
            self.score_errors_ = barycenter_errors(analysis.fit.row_scores, rows)[1]
            self.cv_score_errors_ = HELD_OUT_WIDENING * barycenter_errors(held_out.scores, rows)[1]
            self.cv_predictions_ = self.classes_[held_out.predicted]
            self.cv_accuracy_ = float(np.mean(held_out.predicted == labels))
            self.cv_confusion_ = confusion(held_out.predicted, labels)
            self.cv_scores_, self.cv_squared_distances_ = (
                held_out.scores,
                held_out.squared_distances,
            )
        if not tests:
            return
        means = tests.means
        for test, smallest_p in (("R²", means.smallest_p), ("pairs", means.pairs.smallest_p)):
            for message in resolution_warning(f"the test of {test}", smallest_p):
                warnings.warn(message, stacklevel=3)
        self.r_squared_null_ = tests.r_squared[1:]
        self.r_squared_p_ = tests.r_squared_p
        self.dimension_p_ = means.dimension_p
        self.pair_p_fwe_ = np.ones((len(self.classes_),) * 2)
        a, b = np.triu_indices(len(self.classes_), 1)
        self.pair_p_fwe_[a, b] = self.pair_p_fwe_[b, a] = means.pairs.p_fwe
        if tests.accuracy is not None:
            self.cv_accuracy_null_ = tests.accuracy[1:]
            self.cv_accuracy_p_ = tests.accuracy_p(tests.accuracy)
            if caveat := few_folds_caveat(tests.accuracy, tests.exhaustive):
                warnings.warn(caveat, stacklevel=3)

    def _preprocess(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self, "eigenvalues_")
        data = validate_data(self, X, reset=False, dtype=np.float64)
        rows = scale_rows(data, row_totals(lambda: [data], self._recipe), self._recipe)
        design = np.ones((len(rows), 1))
        return self._columns.preprocess(rows, design, self._recipe.unit_rows, self._metric)


def _times(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows @ matrix


def _full_metric(values: ArrayLike, tables: np.ndarray) -> np.ndarray:
    matrix, shape = np.array(values, dtype=float), (len(tables),) * 2
    if matrix.shape != shape:
        raise ValueError(
            f"column_weights must have shape {shape[:1]} or {shape}, got {matrix.shape}."
        )
    if not np.isfinite(matrix).all() or (matrix.diagonal() <= 0).any():
        raise ValueError("column_weights must be finite, with a diagonal above 0.")
    unitless = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    if np.abs(unitless - unitless.T).max() > 1e-7 or np.linalg.eigvalsh(unitless)[0] <= 1e-12:
        raise ValueError("column_weights must be symmetric and positive definite.")
    if np.abs(unitless * (tables[:, None] != tables)).max() > 1e-10:
        raise ValueError(
            "column_weights joins columns of different subtables, so these have no parts of their "
            "own. Make it 0 between subtables, or leave out tables."
        )
    return (matrix + matrix.T) / 2


def _vector(values: ArrayLike, length: int, name: str) -> np.ndarray:
    vector = np.asarray(values)
    if vector.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},), got {vector.shape}.")
    if any(value is None or value != value for value in vector.tolist()):
        raise ValueError(f"{name} has missing values.")
    return vector


def _positive(values: ArrayLike, length: int, name: str) -> np.ndarray:
    vector = _vector(values, length, name).astype(float)
    if not (np.isfinite(vector) & (vector > 0)).all():
        raise ValueError(f"{name} must be finite and above 0.")
    return vector
