"""A chart, and its layout beside others.

Margins are set from the labels. Matplotlib's own layout would draw each figure twice more, and
would give panels that stand side by side different frames.
"""

import io
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure
else:  # Matplotlib is slow to import, and is needed only once something is drawn.
    Axes = Any

Draw = Callable[[Axes], None]
_WIDTH_INCHES, _MIN_FRAME_INCHES = 4.9, 2.4
"""Narrow enough that the text can be read on a phone."""
_LINE_INCHES, _TITLE_LETTERS = 0.2, 48


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    draw: Draw
    height_inches: float = 2.1
    """The height of the axes. The title, the labels and the legend add to it."""

    def figure(self) -> "Figure":
        return figures([self])[0]


def escape_label(text: str) -> str:
    """Keep Matplotlib from reading `text` as a formula, or hiding it from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def style_axes(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e3e7ec", linewidth=0.6)
    axes.set_axisbelow(True)


def figures(charts: Sequence[Chart]) -> list["Figure"]:
    """A figure for each chart. Axes that have the same label get the same limits."""
    from matplotlib.figure import Figure

    panels = [Figure(dpi=150).add_subplot() for _ in charts]
    for chart, axes in zip(charts, panels, strict=True):
        style_axes(axes)
        chart.draw(axes)
    for name in "xy":
        _share_limits(panels, name)
    with _missing_letters_allowed():
        return [_laid_out(*pair) for pair in zip(charts, panels, strict=True)]


def render_figure(figure: "Figure", file_format: str, letters_as_text: bool = False) -> bytes:
    """With `letters_as_text`, an SVG keeps its text, so that a browser can show any script."""
    from matplotlib import rc_context

    target = io.BytesIO()
    fonts: Any = {"svg.fonttype": "none"} if letters_as_text else {}
    with _missing_letters_allowed(), rc_context(fonts):
        figure.savefig(target, format=file_format)
    return target.getvalue()


@contextmanager
def _missing_letters_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _share_limits(panels: Sequence[Axes], name: str) -> None:
    alike = defaultdict(list)
    for axes in panels:
        axis = getattr(axes, f"{name}axis")
        # Bars are told apart by their ticks, on an axis without a label.
        if label := axis.get_label_text():
            alike[label, axis.get_scale()].append(axes)
    for group in alike.values():
        ends = [end for axes in group for end in getattr(axes, f"get_{name}lim")()]
        for axes in group:
            getattr(axes, f"set_{name}lim")(min(ends), max(ends))


def _laid_out(chart: Chart, axes: Axes) -> "Figure":
    figure, (handles, labels) = axes.get_figure(root=True), axes.get_legend_handles_labels()
    assert figure
    ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
    left = max(0.75, _inches(ticks, 10) + (0.45 if axes.get_ylabel() else 0.2))
    width = max(_WIDTH_INCHES, left + _MIN_FRAME_INCHES, _inches(labels, 9) + 0.6)
    columns = min(max(int(width / (_inches(labels, 9) + 0.55)), 1), 3)
    title = textwrap.wrap(chart.title, _TITLE_LETTERS)
    top = 0.2 + _LINE_INCHES * len(title)
    bottom = 0.6 + _LINE_INCHES * -(-len(labels) // columns)
    height = top + chart.height_inches + bottom
    figure.set_size_inches(width, height)
    figure.subplots_adjust(left / width, bottom / height, 1 - 0.45 / width, 1 - top / height)
    heading = escape_label("\n".join(title))
    figure.suptitle(heading, x=0.01, y=1 - 0.05 / height, ha="left", size=11, weight="bold")
    if handles:
        tight = {"borderaxespad": 0.0, "columnspacing": 1.2}
        figure.legend(
            handles, labels, loc="lower center", ncols=columns, frameon=False, fontsize=9, **tight
        )
    return figure


def _inches(texts: Iterable[str], points: float) -> float:
    """The width of the widest of `texts`, in a font of that size."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=points)
    longest = sorted(texts, key=len)[-3:]
    widths = (text_to_path.get_text_width_height_descent(text, font, False)[0] for text in longest)
    return max(widths, default=0.0) / 72
