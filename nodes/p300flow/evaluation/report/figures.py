"""The report's figures, each as a data URL."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import matplotlib as mpl
import mne
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from p300flow.algorithms.arrays import Array
from p300flow.decoding.trainable import Examples
from p300flow.signal.montage import channel_key

# Told apart by line style too, and safe for the common kinds of colour blindness.
COLOURS = ("#0b63a8", "#c25400", "#00785a", "#8a4a9e", "#555555")
STYLES = ("-", "--", "-.", ":")
STYLE: dict[Any, Any] = {
    # Names come from files, and a dollar sign in one must not start a formula.
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
WIDTH = 9.5
MOST_CHANNELS = 8
MOST_COMPONENTS = 4


@mpl.rc_context(STYLE)
def responses(examples: Examples, unit: str | None) -> str:
    """Average responses at the channels that best tell targets from the rest."""
    groups = examples.values[examples.is_target], examples.values[~examples.is_target]
    contrast = np.abs(groups[0].mean(axis=0) - groups[1].mean(axis=0)) / (examples.values.std(axis=0) + 1e-300)
    best = np.argsort(-contrast.max(axis=0))[:MOST_CHANNELS]
    rows = math.ceil(len(best) / 4)
    figure = Figure(figsize=(WIDTH, 1.9 * rows + 0.6))
    grid = figure.subplots(rows, min(4, len(best)), sharex=True, squeeze=False).ravel()
    times = np.arange(examples.values.shape[1]) / examples.rate
    for axes, channel in zip(grid, best, strict=False):
        for group, label, colour, style in zip(groups, ("target", "non-target"), COLOURS, STYLES, strict=False):
            mean, error = group[:, :, channel].mean(axis=0), group[:, :, channel].std(axis=0) / np.sqrt(len(group))
            axes.plot(times, mean, style, color=colour, label=f"{label} ({len(group)})")
            axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.18, linewidth=0)
        axes.set_title(examples.channels[channel])
    for axes in grid[len(best) :]:
        axes.set_visible(False)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.supxlabel("seconds after the flash", fontsize=9)
    figure.supylabel((unit or "the recording's unit").replace("uV", "\N{MICRO SIGN}V"), fontsize=9)
    return _data_url(figure)


@mpl.rc_context(STYLE)
def components(courses: Array, patterns: Array, rate: float, channels: Sequence[str]) -> str:
    """Time courses (n_times, n_components) above their spatial patterns (n_channels, n_components)."""
    count = min(MOST_COMPONENTS, courses.shape[1])
    figure = Figure(figsize=(WIDTH, 4.2))
    top, bottom = figure.subplots(2, count, squeeze=False)
    for index in range(count):
        top[index].plot(np.arange(len(courses)) / rate, courses[:, index], color=COLOURS[0])
        top[index].set(
            title=f"component {index + 1}", xlabel="seconds", ylim=1.1 * np.abs(courses).max() * np.array([-1, 1])
        )
        _scalp(bottom[index], patterns[:, index], channels)
    return _data_url(figure)


@mpl.rc_context(STYLE)
def curves(
    panels: Sequence[tuple[str, str, Mapping[str, Mapping[int, float]]]],
    band: Mapping[int, tuple[float, float]] | None = None,
) -> str:
    """Each panel is its x label, its y label and its named lines. A y label that starts with % is a share.

    band: the interval around the last panel's line.
    """
    figure = Figure(figsize=(WIDTH, 2.9))
    for axes, (across, up, lines) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for index, (name, points) in enumerate(lines.items()):
            colour, style = COLOURS[index % len(COLOURS)], STYLES[index % len(STYLES)]
            axes.plot(list(points), list(points.values()), style, marker="o", markersize=3, color=colour, label=name)
        axes.set(xlabel=across, ylabel=up.removeprefix("% "))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(axis="y", color="#e4e4e4")
        axes.set_ylim(0, 1.03 if up.startswith("%") else None)
        if up.startswith("%"):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    if band:
        figure.axes[-1].fill_between(
            list(band), *np.array(list(band.values())).T, color=COLOURS[0], alpha=0.15, linewidth=0
        )
    if len(panels[0][2]) > 1:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return _data_url(figure)


def _scalp(axes: Any, values: Array, channels: Sequence[str]) -> None:
    """A map where the electrodes' places are known from their names, and bars where they are not."""
    positions = _positions()
    known = {channel_key(name): column for column, name in enumerate(channels) if channel_key(name) in positions}
    # Four electrodes that are mirrored left and right lie on a circle, which MNE cannot cut into triangles.
    if len(known) < max(5, len(channels) / 2):
        axes.bar(range(len(values)), values, color=COLOURS[0])
        if len(channels) <= 16:
            axes.set_xticks(range(len(values)), channels, rotation=90, fontsize=7)
        return
    info = mne.create_info(list(known), 100.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage({key: positions[key] for key in known}, coord_frame="head"))
    limit = np.abs(values).max() or 1.0
    mne.viz.plot_topomap(values[list(known.values())], info, axes=axes, show=False, vlim=(-limit, limit), cmap="RdBu_r")


@cache
def _positions() -> dict[str, Array]:
    places = mne.channels.make_standard_montage("easycap-M1", head_size=0.095).get_positions()["ch_pos"]
    return {channel_key(name): place for name, place in places.items()}


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
