"""The search for one sentence's parse, with the threshold and the beam of section 4.1, and what is done if it fails."""

import math
from collections.abc import Iterator

from mxtorch.parsers.collins.chart.filling import fill
from mxtorch.parsers.collins.chart.items import NONE, Chart
from mxtorch.parsers.collins.chart.readout import Found, best_pieces, read_out
from mxtorch.parsers.collins.chart.scores import Model
from mxtorch.parsers.collins.config import SearchSettings
from mxtorch.parsers.collins.words import INSIDE, Lattice
from mxtorch.runtime.jit import compiled

LONGEST = 150
"""The most words that the chart takes, since its time is cubic in them."""

PART = 40
"""A longer sentence is cut into parts of at most so many words."""

ROOM = 30
"""The most constituents over one span. In a long list, hundreds would be inside the beam."""


def search(model: Model, lattice: Lattice, settings: SearchSettings) -> Found:
    """The best parse, or as a fallback the best constituents that cover the sentence."""
    if not lattice.words:
        return Found([], [], None)
    if lattice.words > LONGEST:
        return _in_parts(model, lattice, settings.beam)
    chart = Chart.empty(lattice.words, ROOM)
    for threshold in _thresholds(settings.threshold, lattice.words):
        root = compiled(fill)(model, lattice, chart, threshold, math.log(settings.beam))
        if root != NONE:
            return read_out(chart, lattice, [root], float(chart.items[root]["score"]))
    return read_out(chart, lattice, best_pieces(chart), None)


def _thresholds(per_word: float, words: int) -> Iterator[float]:
    """Each is lower than the last. Whatever one discards is worse than any parse that it lets through."""
    if per_word:
        yield from (math.log(per_word) * power for power in (words, 2 * words))
    yield -math.inf


def _in_parts(model: Model, lattice: Lattice, beam: float) -> Found:
    """The best pieces of each part, side by side. Where it can, a part ends at a comma."""
    found, start = Found([], [], None), 0
    commas = lattice.readings["commas"][lattice.starts[:-1]]
    while start < lattice.words:
        end = min(start + PART, lattice.words)
        if end < lattice.words:
            end = next((cut for cut in range(end, start + PART // 2, -1) if commas[cut]), end)
        starts, chart = lattice.starts[start : end + 1], Chart.empty(end - start, ROOM)
        part = Lattice(lattice.readings[starts[0] : starts[-1]], starts - starts[0], INSIDE)
        compiled(fill)(model, part, chart, -math.inf, math.log(beam))
        tags, phrases, _ = read_out(chart, part, best_pieces(chart), None)
        found.tags.extend(tags)
        found.phrases.extend(each._replace(start=start + each.start, end=start + each.end) for each in phrases)
        start = end
    return found
