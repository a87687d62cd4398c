"""Pictures of a fitted model. Each function draws on Matplotlib axes and returns them."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._estimators.model import Model
from kstarnn._estimators.plain import PlainModel
from kstarnn._search.geometry import PLAIN

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "kstarnn.plot needs Matplotlib. Install it with: pip install 'kstarnn[plot]'",
        name="matplotlib",
    ) from error

__all__ = ["k_distribution", "neighborhood", "tuning_curve", "waterfall"]

_MAIN, _ACCENT, _MUTED = "#0072b2", "#d55e00", "#9a9a9a"
# Marker areas, in square points. Every row has the base area, and the neighbours divide the shared
# area in proportion to their weights. If k is large that would be too little to see, so the areas
# are scaled up until the largest reaches the minimum.
_BASE_AREA = 11.0
_SHARED_AREA = 450.0
_MIN_LARGEST_AREA = 50.0
_MAX_BARS = 40
_MAX_LABEL_LENGTH = 24  # Longer column names and values are shortened to this many characters.


def neighborhood(
    model: PlainModel,
    query: Any,
    *,
    features: Sequence[int | str] = (0, 1),
    ax: Axes | None = None,
) -> Axes:
    """Draw one query among the training rows, with each neighbour's size showing its weight.

    The radius is outlined for the Euclidean and other Minkowski metrics. With more than two
    features the picture is a projection, so rows inside the outline may not be neighbours.

    Parameters
    ----------
    model : a fitted KStarNeighbors* or NadarayaWatson* estimator
        The model to draw.
    query : array-like of shape (features,), or an array or frame with one row
        The row to predict.
    features : two positions or names, default=(0, 1)
        The columns along the two axes. A model with one feature is drawn on a line.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor, plot
    >>> X, y = [[0, 0], [0, 1], [1, 0], [2, 2]], [0, 2, 10, 24]
    >>> model = KStarNeighborsRegressor().fit(X, y)
    >>> plot.neighborhood(model, [0.4, 0.2]).figure.savefig("neighborhood.png")
    """
    _check_plain(model, "neighborhood")
    if model.metric == "precomputed":
        raise ValueError("A model with metric='precomputed' has no coordinates to draw.")
    columns = _columns(model, features)
    row = _one_row(model, query)
    state = fitted_state(model)
    neighbors = model.neighborhoods(row)
    points = _project(state.indexed.points, columns)
    (center,) = _project(state.encode(row), columns)
    rows, weights = neighbors.weights.indices, neighbors.weights.data
    radius = neighbors.radius[0]
    sizes = _BASE_AREA + weights * max(_SHARED_AREA, _MIN_LARGEST_AREA / weights.max())

    ax = _axes(ax)
    layers: list[tuple[np.ndarray, dict[str, Any]]] = [
        (
            np.delete(points, rows, axis=0),
            {"label": "other rows", "s": _BASE_AREA, "color": _MUTED},
        ),
        (points[rows], {"label": "neighbours", "s": sizes, "color": _MAIN}),
        (center[None], {"label": "query", "s": 45, "color": _ACCENT, "marker": "X"}),
    ]
    for places, style in layers:
        ax.scatter(places[:, 0], places[:, 1], edgecolors="white", linewidths=0.4, **style)
    geometry = state.indexed.metric.geometry
    if geometry is not None and geometry.form == PLAIN:
        outline = center + radius * _unit_ball(geometry.p)
        ax.plot(*outline.T, color=_ACCENT, linewidth=1, linestyle="--", label="radius")
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title(f"{_count_name(model)} = {neighbors.k[0]}, radius {radius:.3g}")
    names = getattr(model, "feature_names_in_", None)
    for axis, column in zip((ax.xaxis, ax.yaxis), columns, strict=False):
        axis.set_label_text(
            f"feature {column}" if names is None else names[column], parse_math=False
        )
    if len(columns) == 1:
        ax.set_yticks([])
    return ax


def tuning_curve(model: PlainModel, *, ax: Axes | None = None) -> Axes:
    """Draw the held-out loss of each ratio or bandwidth that `fit` tried, and mark its choice.

    Parameters
    ----------
    model : a fitted KStarNeighbors* or NadarayaWatson* estimator
        The model to draw.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor, plot
    >>> X, y = [[0, 0], [0, 1], [1, 0], [2, 2]], [0, 2, 10, 24]
    >>> model = KStarNeighborsRegressor().fit(X, y)
    >>> plot.tuning_curve(model).figure.savefig("tuning_curve.png")
    """
    _check_plain(model, "tuning_curve")
    state = fitted_state(model)
    parameter = state.parameter_name
    curve = model.tuning_curve_
    if curve is None:
        raise ValueError(
            "The model was not tuned. Fit it on two or more rows, with "
            f"{parameter}='auto' or a list."
        )
    chosen = int(np.argmin(np.abs(curve[parameter] - state.parameter_value)))
    value, loss, mean_k = (curve[key][chosen] for key in (parameter, "loss", "mean_k"))

    ax = _axes(ax)
    ax.plot(curve[parameter], curve["loss"], color=_MAIN, marker=".")
    ax.set_title(f"{parameter} {value:.3g}, mean {_count_name(model)} = {mean_k:.1f}")
    ax.plot(value, loss, "o", color=_ACCENT, markersize=9, label="chosen")
    left_out = "one" if state.training.groups is None else "one-group"
    ax.set(xscale="log", xlabel=parameter, ylabel=f"leave-{left_out}-out loss")
    return ax


def k_distribution(model: Model, X: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a histogram of the number of neighbours that each query gets.

    Parameters
    ----------
    model : any fitted estimator of this package
        The model to draw.
    X : array-like of shape (queries, features), optional
        Without it, the queries are the training rows, each left out as in `neighborhoods`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor, plot
    >>> X, y = [[0, 0], [0, 1], [1, 0], [2, 2]], [0, 2, 10, 24]
    >>> model = KStarNeighborsRegressor().fit(X, y)
    >>> plot.k_distribution(model).figure.savefig("k_distribution.png")
    """
    _check_model(model, Model, "k_distribution takes an estimator of kstarnn")
    state = fitted_state(model)
    k = state.find(X).summarize(np.empty((len(state.training), 0))).k
    # The width is a whole number, so that every bar covers the same number of values of k.
    width = np.ptp(k) // _MAX_BARS + 1
    edges = np.arange(k.min(), k.max() + width + 1, width) - 0.5

    ax = _axes(ax)
    ax.hist(k, edges.tolist(), color=_MAIN, edgecolor="white", linewidth=0.5)
    ax.set(xlabel=f"number of neighbours, {_count_name(model)}", ylabel="queries")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
    return ax


def waterfall(
    model: Model, query: Any, *, top: int = 10, label: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw how each column moves one prediction from the average, by `model.contributions`.

    Parameters
    ----------
    model : any fitted estimator of this package, with one output
        The model to draw.
    query : array-like of shape (features,), or an array or frame with one row
        The row to predict.
    top : int, default=10
        The most columns to draw. The others share one bar.
    label : optional
        For a classifier, the class whose probability is drawn. By default, the predicted one.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor, plot
    >>> X, y = [[0, 0], [0, 1], [1, 0], [2, 2]], [0, 2, 10, 24]
    >>> model = KStarNeighborsRegressor().fit(X, y)
    >>> plot.waterfall(model, [1, 0]).figure.savefig("waterfall.png")
    """
    _check_model(model, Model, "waterfall takes an estimator of kstarnn")
    if not isinstance(top, Integral) or top < 1:
        raise ValueError(f"top must be a whole number from 1; got {top!r}.")
    contributions = model.contributions(_one_row(model, query))
    base, values, axis_label = _one_output(model, contributions, label)
    column_names, cells = contributions.feature_names, contributions.data[0]
    order = np.argsort(-np.abs(values), kind="stable")
    names = [f"{_short_label(column_names[at])} = {_short_label(cells[at])}" for at in order]
    steps = values[order]
    if len(steps) > top + 1:
        names[top:] = [f"{len(steps) - top:,} other columns"]
        steps = np.append(steps[:top], steps[top:].sum())
    edges = base + np.cumsum([0, *steps])
    places = np.arange(len(steps))
    decimals = int(np.clip(2 - np.floor(np.log10(np.abs(steps).max() or 1)), 0, 12))

    ax = _axes(ax)
    ax.barh(places, steps, 0.7, edges[:-1], color=np.where(steps < 0, _MAIN, _ACCENT))
    ax.vlines(edges[1:-1], places[:-1], places[1:], color=_MUTED, linewidth=0.8, zorder=0)
    ax.axvline(base, color=_MUTED, linestyle="--", linewidth=1, zorder=0, label="average")
    ax.axvline(edges[-1], color="black", linewidth=1, zorder=0, label="this row")
    ax.set_yticks(places, names, parse_math=False)
    ax.secondary_yaxis("right").set_yticks(places, [f"{step:+z,.{decimals}f}" for step in steps])
    ax.use_sticky_edges = False
    ax.margins(x=0.05)
    ax.yaxis.set_inverted(True)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set_xlabel(axis_label, parse_math=False)
    ax.set_title(f"from the average, {base:z,.{decimals}f}, to {edges[-1]:z,.{decimals}f}")
    return ax


def _one_output(model: Model, contributions: Any, label: Any) -> tuple[float, np.ndarray, str]:
    """Return the base value and contributions to draw, and the label of their axis."""
    classes = getattr(model, "classes_", None)
    if isinstance(contributions, list) or (classes is None and contributions.base_values.size > 1):
        raise ValueError("waterfall draws one output, but the model has several.")
    if classes is None:
        if label is not None:
            raise ValueError("label picks a class, but the model is a regressor.")
        return contributions.base_values.item(), contributions.values.ravel(), "prediction"
    (bases,), (values,), labels = contributions.base_values, contributions.values, classes.tolist()
    if label is not None and label not in labels:
        raise ValueError(f"label must be one of the classes, {labels}; got {label!r}.")
    at = (bases + values.sum(axis=0)).round(12).argmax() if label is None else labels.index(label)
    return bases[at], values[:, at], f"probability of {labels[at]}"


def _short_label(cell: Any) -> str:
    text = " ".join(str(cell).removesuffix(" 00:00:00").split())
    if cell is None or text in ("", "nan", "NaT", "<NA>"):
        return "(blank)"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e4 <= abs(cell) < 1e15 else f"{cell:.6g}"
    return text if len(text) <= _MAX_LABEL_LENGTH else text[: _MAX_LABEL_LENGTH - 1] + "…"


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _check_plain(model: Any, function: str) -> None:
    _check_model(model, PlainModel, f"{function} takes a KStarNeighbors* or NadarayaWatson* model")


def _check_model(model: Any, kind: type, wanted: str) -> None:
    if not isinstance(model, kind):
        hint = " Pass its last step, with transformed queries." if hasattr(model, "steps") else ""
        raise TypeError(f"{wanted}; got {type(model).__name__}.{hint}")
    check_is_fitted(model)


def _count_name(model: Model) -> str:
    return "k*" if hasattr(model, "ratio_") else "k"


def _columns(model: PlainModel, features: Sequence[int | str]) -> list[int]:
    count = model.n_features_in_
    if count == 1:
        return [0]
    names = {name: at for at, name in enumerate(getattr(model, "feature_names_in_", ()))}
    columns: list[Any] = [names.get(feature, feature) for feature in features]
    valid = all(isinstance(at, Integral) and 0 <= int(at) < count for at in columns)
    if not valid or len(columns) != 2 or columns[0] == columns[1]:
        raise ValueError(
            "features must be two different columns, by name or by position from 0 to "
            f"{count - 1}; got {features!r}."
        )
    return columns


def _one_row(model: Model, query: Any) -> Any:
    if np.ndim(query) < 2:
        # A pandas row keeps its names, so that they are checked as a frame's are.
        is_named = hasattr(query, "iloc") and hasattr(model, "feature_names_in_")
        return (
            query.to_frame().T.infer_objects() if is_named else [list(np.array(query, object).flat)]
        )
    if np.shape(query)[0] != 1:
        raise ValueError(f"query has {np.shape(query)[0]} rows. Give one, and call once for each.")
    return query


def _project(points: Any, columns: list[int]) -> np.ndarray:
    chosen = points[:, columns].toarray() if sparse.issparse(points) else points[:, columns]
    return np.pad(chosen, [(0, 0), (0, 2 - len(columns))])


def _unit_ball(p: float) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 241)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    directions /= np.abs(directions).max(axis=1, keepdims=True)  # Avoids underflow for a large p.
    return directions / np.linalg.norm(directions, p, axis=1, keepdims=True)
