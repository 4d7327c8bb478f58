"""One look for every figure, with names drawn as written."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure

from qssp_opt.files.output import replacing

log = logging.getLogger(__name__)

INK, MUTED, LAND, COAST = "#1c2430", "#667085", "#ecebe4", "#aab0b8"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, RED, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
)
SERIES = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK)
WIDE, NARROW = (9.0, 4.2), (5.4, 3.7)

_METHODS = {
    "exact": (INK, "o"),
    "greedy-backoff": (RED, "s"),
    "global-greedy": (BLUE, "^"),
    "local-greedy": (GREEN, "D"),
    "random": (ORANGE, "v"),
    "b-matching": (PINK, "P"),
    "flow": (SKY, "X"),
}
_SPARE_LOOKS = (
    ("#7b3294", "*"),
    ("#8c510a", "p"),
    ("#999933", "<"),
    ("#882255", ">"),
    ("#44aa99", "h"),
    (MUTED, "d"),
)
_others: dict[str, int] = {}
_WIDE_SCRIPT_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Source Han Sans",
    "Droid Sans Fallback",
    "WenQuanYi Zen Hei",
    "Arial Unicode MS",
    "Hiragino Sans",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
)


def _look(method: str) -> tuple[str, str]:
    """Any other method takes the next spare look when first drawn, and keeps it."""
    if method in _METHODS:
        return _METHODS[method]
    return _SPARE_LOOKS[_others.setdefault(method, len(_others)) % len(_SPARE_LOOKS)]


def colour(method: str) -> str:
    return _look(method)[0]


def marked(method: str) -> dict[str, Any]:
    """Line options that tell a method by shape too, for print in grey."""
    return {
        "color": colour(method),
        "marker": _look(method)[1],
        "label": f"\u200b{method}" if method.startswith("_") else method,  # or no legend shows it
    }


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_SCRIPT_FONTS if name in installed)]


@contextmanager
def styled() -> Iterator[None]:
    """Figures must be both made and rendered inside this."""
    settings: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "font.family": _fonts(),
        "font.size": 9,
        "pdf.fonttype": 42,
        "figure.constrained_layout.use": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": MUTED,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.formatter.useoffset": False,
        "grid.color": "#e7e9ee",
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "lines.markersize": 4.5,
    }
    with matplotlib.rc_context(settings):
        yield


class _Figure(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        with styled():
            return render(self, "png", dpi=90)


def panels(
    count: int = 1, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, list[Any]]:
    figure = _Figure(figsize=size or (NARROW if count == 1 else WIDE))
    return figure, list(figure.subplots(1, count, squeeze=False, **options)[0])


def legend_below(figure: Figure, axes: Any, columns: int = 3) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def log_axis(axes: Any, which: str) -> None:
    """A log scale with plain labels, since mathematical text is switched off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    if 0 < low < high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(buffer, format=kind, dpi=dpi)
    if kind != "pdf" and any("missing from font" in str(w.message) for w in caught):
        log.warning("no installed font has every character of these names; install Noto Sans CJK")
    return buffer.getvalue()


def save(figure: Figure, path: Path, dpi: int = 150) -> None:
    """In the format that the file's ending names."""
    content = render(figure, path.suffix[1:].lower(), dpi)
    with replacing(path) as file:
        file.write(content)
