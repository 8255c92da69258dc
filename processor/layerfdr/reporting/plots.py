"""Every figure that layerfdr draws. Users' names are never read as mathtext."""

import warnings
from array import array
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from layerfdr.engine.decision import Decision

matplotlib.rcParams.update(
    {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
)

warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#999999"
_RATE_NAMES = {"power": "Power", "fdr": "FDR", "mfdr": "mFDR"}
#: More panels than this cannot be read.
MAX_PANELS = 12


def _figure(rows: int, columns: int, width: float, height: float, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), dpi=120, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def _label(name: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in name[:50])


class Timeline:
    """p-values, levels and discoveries over time: a row of panels for each layer of each session."""

    def __init__(self) -> None:
        self._panels: dict[tuple[str, str], array[float]] = {}
        self.left_out = False

    def add(self, decision: Decision) -> None:
        for layer, part in decision.layers.items():
            key = decision.session, layer
            if key not in self._panels and len(self._panels) == MAX_PANELS:
                self.left_out = True
                continue
            p_value = decision.p_value if part.p_value is None else part.p_value
            level = np.nan if part.level is None else part.level
            self._panels.setdefault(key, array("d")).extend(
                (decision.seq, p_value, level, decision.discovery, part.discoveries)
            )

    def save(self, path: Path) -> None:
        rows = max(len(self._panels), 1)
        figure, axes = _figure(rows, 2, 11, 0.6 + 2.4 * rows, width_ratios=[2, 1])
        for (left, right), ((session, layer), values) in zip(axes, self._panels.items(), strict=False):
            seq, p_value, level, discovery, discoveries = np.array(values).reshape(-1, 5).T
            tested, found = ~np.isnan(level), discovery == 1
            # Logarithms are taken here: a log axis labels itself in mathtext, which is off.
            floor = np.floor(np.log10(level[level > 0].min(initial=1e-2))) - 3
            height, line = (np.log10(np.maximum(x, 10.0 ** max(floor, -300))) for x in (p_value, level))
            dots = {"linewidths": 0, "rasterized": True}
            size = 4 if len(seq) > 2000 else 12
            left.scatter(seq[tested & ~found], height[tested & ~found], size, _GREY, label="p-value", **dots)
            left.plot(seq[tested], line[tested], color=_BLUE, linewidth=0.8, label="level")
            left.scatter(seq[tested & found], height[tested & found], size + 6, _ORANGE, label="discovery", **dots)
            left.set(title=f"{_label(session)}: layer {_label(layer)}", xlabel="test", ylabel="log₁₀ (clipped below)")
            right.step(seq, discoveries, where="post", color=_ORANGE)
            right.set(title=f"{discoveries[-1]:,.0f} discovered", xlabel="test", ylabel="discoveries", ylim=(0, None))
        if self._panels:
            figure.legend(*axes[0][0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
        figure.savefig(path)


def _paired_bars(axis: Any, rows: Sequence[dict[str, Any]], values: Sequence[Any], errors: Sequence[Any]) -> None:
    """A bar for each method with the layers, and one without."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    for layered, colour, name in ((True, _BLUE, "with layers"), (False, _ORANGE, "without layers")):
        if chosen := [n for n, row in enumerate(rows) if row["with_layers"] == layered]:
            positions = [methods.index(rows[n]["method"]) + (-0.2 if layered else 0.2) for n in chosen]
            spread = [errors[n] or 0 for n in chosen] if errors else None
            axis.barh(positions, [values[n] or 0 for n in chosen], 0.38, xerr=spread, color=colour, label=name)
    axis.set_yticks(range(len(methods)), methods)
    axis.set_ylim(len(methods) - 0.4, -0.6)


def save_comparison(rows: Sequence[dict[str, Any]], path: Path) -> None:
    panels = defaultdict(list)
    for row in rows:
        for layer in row["discoveries"]:
            panels[row["session"], layer].append(row)
    count = min(max(len(panels), 1), MAX_PANELS)
    columns = min(count, 4)
    figure, axes = _figure(-(-count // columns), columns, 2 + 3.2 * columns, 0.8 + 3.6 * -(-count // columns))
    for axis, ((session, layer), chosen) in zip(axes.flat, panels.items(), strict=False):
        _paired_bars(axis, chosen, [row["discoveries"][layer] for row in chosen], [])
        for bars in axis.containers:
            axis.bar_label(bars, padding=2, fontsize=7)
        axis.set(title=f"{_label(session)}: layer {_label(layer)}", xlabel="discoveries", xmargin=0.12)
    for axis in axes.flat[count:]:
        axis.remove()
    figure.legend(*axes[0][0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.supxlabel("Choosing a method after seeing its discoveries voids the guarantee.", fontsize=9)
    figure.savefig(path)


def save_power(rows: Sequence[dict[str, Any]], alpha: float, path: Path) -> None:
    layers = list(dict.fromkeys(row["layer"] for row in rows))[:MAX_PANELS]
    figure, axes = _figure(len(layers), 3, 11, 0.6 + 3.2 * len(layers), sharey=True)
    for layer, row_of_axes in zip(layers, axes, strict=True):
        chosen = [row for row in rows if row["layer"] == layer]
        for axis, (rate, name) in zip(row_of_axes, _RATE_NAMES.items(), strict=True):
            _paired_bars(axis, chosen, [row[rate] for row in chosen], [row[f"{rate}_se"] for row in chosen])
            axis.set(title=f"{name}: layer {_label(layer)}", xlim=(0, 1 if rate == "power" else None))
            if rate != "power":
                axis.axvline(alpha, color="black", linestyle="--", linewidth=1, label=f"α = {alpha:g}")
                axis.set_xlim(0, max(axis.get_xlim()[1], alpha * 1.2))
    figure.legend(*axes[0][1].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("Whiskers show one standard error.", fontsize=9)
    figure.savefig(path)


_PAPER_STYLES = {
    "GAI": (_ORANGE, "--", "o"),
    "LORD": (_BLUE, "--", "s"),
    "LOND": (_GREEN, "--", "^"),
    "ml-GAI": (_ORANGE, "-", "o"),
    "ml-LORD": (_BLUE, "-", "s"),
    "ml-LOND": (_GREEN, "-", "^"),
    "ml-LOND_m": ("#cc79a7", "-", "D"),
}


def save_paper_figure(rows: Sequence[dict[str, Any]], alpha: float, path: Path) -> None:
    """As in the paper: the legend on top, a column for each scenario, and the individual layer above the group's."""
    fields = ("structure", "pattern", "strength", "k")
    varied = next(name for name in fields if len({row[name] for row in rows}) > 1)
    cases = list(dict.fromkeys(row[varied] for row in rows))
    figure, axes = _figure(6, 3, 11, 13.5, sharex=True, sharey="row")
    panels = [(layer, rate) for layer in ("hypothesis", "group") for rate in _RATE_NAMES]
    for (layer, rate), row_of_axes in zip(panels, axes, strict=True):
        for case, axis in zip(cases, row_of_axes, strict=True):
            for method, (colour, line, marker) in _PAPER_STYLES.items():
                points = [row for row in rows if (row[varied], row["layer"], row["method"]) == (case, layer, method)]
                style = {"marker": marker, "markersize": 4, "markerfacecolor": "none" if line == "--" else colour}
                betas, values = [row["beta"] for row in points], [row[rate] for row in points]
                axis.plot(betas, values, line, color=colour, linewidth=1.1, label=method, **style)
            if rate != "power":
                axis.axhline(alpha, color="black", linestyle=":", label=f"α = {alpha:g}")
        top = 1.03 if rate == "power" else max(row_of_axes[0].get_ylim()[1], 1.3 * alpha)
        name = f"{'Individual' if layer == 'hypothesis' else 'Group'} {_RATE_NAMES[rate].replace('Power', 'power')}"
        row_of_axes[0].set(ylabel=name, ylim=(-0.02 * top, top))
    for letter, case, above, below in zip("abc", cases, axes[0], axes[-1], strict=True):
        above.set_title(f"({letter}) {case.capitalize()} {varied}")
        below.set_xlabel("β")
    figure.legend(*axes[1][0].get_legend_handles_labels(), loc="outside upper center", ncols=8, frameon=False)
    held = ", ".join(f"{name} {rows[0][name]}" for name in fields if name != varied)
    figure.supxlabel(f"Figure {rows[0]['figure']}: {held}; 200 hypotheses in 20 groups.")
    figure.savefig(path)
