"""Plotly figures as plain data, in the style of all reports."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from midcourse.flight.arrays import Matrix, Vector

Trace = dict[str, Any]
Axis = dict[str, Any]

INK, GREY, RED = "#1f2933", "#8793a1", "#c62828"
_NOTATION = {"exponentformat": "power", "minexponent": 5}
_PALETTE = ("#0072b2", "#e08a00", "#009e73", "#b85c9e", "#4aa3d8", "#8c6d31", "#5e4fa2", "#7a8b1e")


@dataclass(frozen=True)
class Plot:
    """One pair of axes, or one scene. Traces that share a name share an entry in the key."""

    traces: Sequence[Trace]
    layout: dict[str, Any]


def colour_of(index: int) -> str:
    """The colour of the law in that place."""
    return _PALETTE[index % len(_PALETTE)]


def literal(text: str) -> str:
    """Text in which Plotly finds no markup."""
    return html.escape(text, quote=False)


def axis(title: str, *, log: bool = False, **more: Any) -> Axis:
    """An axis. Its title gives the unit, so its numbers take no SI prefix."""
    lines = {"gridcolor": "#e9edf1", "zerolinecolor": "#c9d0d8"}
    title_style = {"title": {"text": literal(title), "standoff": 6, "font": {"size": 12}}, "automargin": True}
    return title_style | {"type": "log" if log else "linear"} | _NOTATION | lines | more


def category_axis() -> Axis:
    """An axis of names, from the top down."""
    return {"type": "category", "autorange": "reversed", "automargin": True, "ticksuffix": " "}


def plot(traces: Sequence[Trace], across: Axis, up: Axis, *, to_scale: bool = False) -> Plot:
    """A flat plot. If it is `to_scale`, a unit is as long on one axis as on the other."""
    axes = {"xaxis": _by_decades(across, traces, "x"), "yaxis": _by_decades(up, traces, "y")}
    axes["yaxis"] |= {"scaleanchor": "x"} if to_scale else {}
    return Plot(traces, axes)


def scene(traces: Sequence[Trace], axes: Sequence[Axis], shape: Vector) -> Plot:
    """A box with sides in those proportions. WebGL draws lines thinner and markers larger, which is made up for."""
    walls = _NOTATION | {"nticks": 5, "showbackground": True, "backgroundcolor": "#f6f8fa", "gridcolor": "#d5dbe2"}
    box = {
        f"{name}axis": walls | {"title": {"text": each["title"]["text"]}, "range": each["range"]}
        for name, each in zip("xyz", axes, strict=True)
    }
    sides = dict(zip("xyz", (1.15 * shape).tolist(), strict=True))
    resized = [
        each | {part: each[part] | {key: factor * each[part][key]}}
        for each in traces
        for part, key, factor in (("line", "width", 2), ("marker", "size", 0.6))
        if part in each
    ]
    camera = {"eye": {"x": 1.65, "y": -1.45, "z": 0.65}, "center": {"z": -0.2}}
    return Plot(resized, {"scene": box | {"aspectratio": sides, "camera": camera}})


def line(
    name: str,
    colour: str,
    *coordinates: ArrayLike,
    width: float = 1.6,
    dash: str = "solid",
    held: bool = False,
    **more: Any,
) -> Trace:
    """A curve in two or three dimensions. NaN makes a gap, and a `held` value lasts until the next."""
    style = {"color": colour, "width": width, "dash": dash} | ({"shape": "hv"} if held else {})
    return _trace(name, coordinates, mode="lines", line=style) | more


def dots(
    name: str, colour: str, *coordinates: ArrayLike, size: float = 5, symbol: str = "circle", **more: Any
) -> Trace:
    """Points in two or three dimensions."""
    return _trace(name, coordinates, mode="markers", marker={"color": colour, "size": size, "symbol": symbol}) | more


def joined_dots(name: str, colour: str, across: ArrayLike, up: ArrayLike, dash: str = "solid", **more: Any) -> Trace:
    """Points with a curve through them."""
    return line(name, colour, across, up, dash=dash, mode="lines+markers", marker={"color": colour, "size": 5}, **more)


def band(name: str, colour: str, times: Vector, lower: Vector, upper: Vector) -> list[Trace]:
    """The shaded area between two curves."""
    edges = [line(name, colour, times, each, width=1, meta="band") for each in (lower, upper)]
    return [edges[0], edges[1] | {"fill": "tonexty", "fillcolor": f"{colour}26"}]


def both_sides(name: str, colour: str, times: Vector, size: Vector) -> list[Trace]:
    """Dashed curves at plus and minus `size`."""
    return [line(name, colour, times, side * size, width=1.2, dash="dash") for side in (-1, 1)]


def bars(name: str, colour: str, categories: Sequence[str], lengths: ArrayLike) -> Trace:
    """A horizontal bar for each category."""
    places = {"x": np.asarray(lengths, dtype=float), "y": [literal(each) for each in categories]}
    return {"type": "bar", "orientation": "h", "name": literal(name), "marker": {"color": colour}, **places}


def ellipse(centre: Vector, covariance: Matrix, sigmas: float) -> Matrix:
    """The two coordinates of the curve at that Mahalanobis distance. The covariance may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    angles = np.linspace(0, 2 * np.pi, 97)
    radii = sigmas * np.sqrt(np.maximum(variances, 0.0))
    return np.asarray(centre[:, None] + (axes * radii) @ np.array([np.cos(angles), np.sin(angles)]))


def spans_decades(values: ArrayLike) -> bool:
    """Whether these values need a logarithmic axis, and can have one."""
    finite = np.asarray(values, dtype=float)[np.isfinite(values)]
    return bool(finite.size and 0 < 100 * finite.min() < finite.max())


def view_from(traces: Sequence[Trace], start: float, always: bool = False) -> dict[str, list[float]]:
    """The range that holds the traces from that time on. Unless `always`, none if they show well enough without."""
    late, whole = (np.concatenate([each["y"][each["x"] >= since] for each in traces]) for since in (start, -np.inf))
    late, whole = late[np.isfinite(late)], whole[np.isfinite(whole)]
    if not late.size or not np.ptp(late) or not (always or np.ptp(whole) > 4 * np.ptp(late)):
        return {}
    return {"range": [float(late.min() - 0.1 * np.ptp(late)), float(late.max() + 0.1 * np.ptp(late))]}


def _by_decades(given: Axis, traces: Sequence[Trace], coordinate: str) -> Axis:
    """A copy of the axis. A logarithmic one is marked at powers of ten alone, since Plotly's other marks crowd it."""
    if given["type"] != "log":
        return dict(given)
    values = np.concatenate([each[coordinate] for each in traces])
    return given | {"dtick": 1 + int(np.ptp(np.log10(values[(values > 0) & (values < np.inf)]))) // 6}


def _trace(name: str, coordinates: Sequence[ArrayLike], **style: Any) -> Trace:
    places = {key: np.asarray(each, dtype=float) for key, each in zip("xyz", coordinates, strict=False)}
    return {"type": "scatter3d" if "z" in places else "scatter", "name": literal(name), **places, **style}
