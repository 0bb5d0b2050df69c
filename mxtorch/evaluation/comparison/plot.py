"""F1 against speed, as SVG that takes its colours from the page."""

from collections.abc import Callable, Iterator, Sequence
from html import escape
from math import ceil, floor, log10

from mxtorch.evaluation.comparison.figures import Figures
from mxtorch.trees.drawing.characters import ems, visible

# In pixels.
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 616, 16, 316
_FONT, _LINE = 14, 18

_Scale = Callable[[float], float]


def speed_plot(systems: Sequence[Figures]) -> str:
    """A point for each system, with its interval. A system of unknown speed is a dashed line at its F1."""
    speeds = [each["sentences_per_second"] for each in systems if each["sentences_per_second"]]
    across = _speed_ticks(speeds) if speeds else []
    up = _f1_ticks([end for each in systems for end in (each["f1"], *each["f1_interval"])])

    def x(speed: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * log10(speed / across[0]) / log10(across[-1] / across[0])

    def y(f1: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * (f1 - up[0]) / (up[-1] - up[0])

    elements, lowest = list(_axes(across, up, x, y)), 0.0
    for system in sorted(systems, key=lambda each: -each["f1"]):
        lowest = max(y(system["f1"]), lowest + _LINE)  # the names stand in a column, so none can hide another
        elements += _system(system, x, y, lowest)
    width = _RIGHT + 32 + ceil(max(ems(_caption(each)) for each in systems) * _FONT)
    height = ceil(max(_BOTTOM + 48, lowest + _LINE))
    return (
        f'<svg class="plot" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-size="{_FONT}" '
        'role="img" aria-label="F1 against speed">\n' + "\n".join(elements) + "\n</svg>"
    )


def _f1_ticks(values: Sequence[float]) -> list[float]:
    """
    >>> _f1_ticks([76.2, 83.1]), _f1_ticks([100.0])
    ([76, 78, 80, 82, 84], [99.5, 100.0])
    """
    step = next(step for step in (0.5, 1, 2, 5, 10, 20) if max(values) - min(values) <= 6 * step)
    last = max(ceil(max(values) / step), 1)
    return [step * n for n in range(min(floor(min(values) / step), last - 1), last + 1)]


def _speed_ticks(speeds: Sequence[float]) -> list[float]:
    """
    >>> _speed_ticks([43, 900])
    [20, 50, 100, 200, 500, 1000]
    """
    low, high = min(speeds) / 1.1, max(speeds) * 1.1
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    ticks = [step * 10**power for power in range(floor(log10(low)), ceil(log10(high)) + 1) for step in steps]
    first, last = max(tick for tick in ticks if tick <= low), min(tick for tick in ticks if tick >= high)
    return [tick for tick in ticks if first <= tick <= last]


def _axes(across: Sequence[float], up: Sequence[float], x: _Scale, y: _Scale) -> Iterator[str]:
    for speed in across:
        yield f'<path class="grid" d="M{x(speed):.1f} {_TOP}V{_BOTTOM}"/>'
        yield _text(f"{speed:,g}", x(speed), _BOTTOM + 16, "middle")
    for f1 in up:
        yield f'<path class="grid" d="M{_LEFT} {y(f1):.1f}H{_RIGHT}"/>'
        yield _text(f"{f1:g}", _LEFT - 8, y(f1), "end")
    title = "Sentences a second (logarithmic)" if across else "No speed is known"
    yield _text(title, (_LEFT + _RIGHT) / 2, _BOTTOM + 38, "middle")
    yield _text("F1", 0, (_TOP + _BOTTOM) / 2, "start")


def _system(system: Figures, x: _Scale, y: _Scale, name_y: float) -> Iterator[str]:
    speed, level = system["sentences_per_second"], y(system["f1"])
    place, (low, high) = x(speed) if speed else _LEFT, map(y, system["f1_interval"])
    line = "leader" if speed else "unknown"
    yield f'<path class="{line}" d="M{place:.1f} {level:.1f}H{_RIGHT}L{_RIGHT + 16} {name_y:.1f}"/>'
    if speed:
        yield f'<path class="whisker" d="M{place - 4:.1f} {low:.1f}h8m-4 0V{high:.1f}m-4 0h8"/>'
        kind = "stated" if system["timing"] == "stated" else "measured"
        yield f'<circle class="{kind}" cx="{place:.1f}" cy="{level:.1f}" r="4.5"/>'
    yield _text(_caption(system), _RIGHT + 20, name_y, "start")


def _caption(system: Figures) -> str:
    remark = {None: " (speed unknown)", "stated": " (speed stated)"}.get(system["timing"], "")
    return visible(system["name"]) + remark


def _text(text: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y + 5:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
