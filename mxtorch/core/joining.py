"""The sentences of one table cell as one result, so that the cell stays one row."""

from collections.abc import Sequence
from statistics import fmean

from mxtorch.core.parse import CONFIDENCE_DIGITS, Analysis, Parse, Rating
from mxtorch.text.sentence import Sentence


def join_parses(parses: Sequence[Parse], text: str) -> Parse:
    """One `TOP` over the trees of the sentences of `text`, which come in order and have their offsets into it.

    The log-probability is the sum of theirs, and the whole is a fallback if any of them is. `nbest` holds the best
    combinations of their parses, as many as the sentence with the most has. The expected F1 is that of all their
    brackets together.
    """
    parses = [parse for parse in parses if parse.tokens]
    tokens = [token for parse in parses for token in parse.tokens]
    starts = [start for parse in parses for start in parse._starts()]
    lists = [parse._analyses for parse in parses]
    analyses = lists[0] if len(lists) == 1 else [_concatenate(choice) for choice in _best_choices(lists)]
    return Parse(Sentence(tokens, None, text, starts), analyses)


def _best_choices(lists: Sequence[Sequence[Analysis]]) -> list[list[Analysis]]:
    """The most probable ways to take one analysis from each list, best first."""
    most = max(map(len, lists), default=1)
    # A choice is its loss against the best, and the (list, rank) pairs at which it departs from the best.
    choices: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for place, (best, *others) in enumerate(lists):
        choices += [
            (loss + max(0.0, (best.log_prob or 0.0) - (other.log_prob or 0.0)), (*departures, (place, rank)))
            for rank, other in enumerate(others, 1)
            for loss, departures in choices[: most // (rank + 1)]  # any later one has `most` that beat it
        ]
        choices = sorted(choices)[:most]
    ranks = [dict(departures) for _, departures in choices]
    return [[analyses[chosen.get(place, 0)] for place, analyses in enumerate(lists)] for chosen in ranks]


def _concatenate(analyses: Sequence[Analysis]) -> Analysis:
    tags: list[str] = []
    brackets = []
    for analysis in analyses:
        shift = len(tags)
        brackets += [(label, start + shift, end + shift) for label, start, end in analysis.brackets]
        tags += analysis.tags
    known = [analysis.log_prob for analysis in analyses if analysis.log_prob is not None]
    log_prob = sum(known) if known and len(known) == len(analyses) else None
    ratings = [analysis.rating for analysis in analyses if analysis.rating]
    rating = _pool(ratings) if ratings else None
    return Analysis(tags, brackets, log_prob, any(analysis.fallback for analysis in analyses), rating)


def _pool(ratings: Sequence[Rating]) -> Rating:
    sizes = [rating.size for rating in ratings]
    f1 = fmean([rating.expected_f1 for rating in ratings], sizes if any(sizes) else None)
    confidences = [confidence for rating in ratings for confidence in rating.confidences]
    return Rating(confidences, round(f1, CONFIDENCE_DIGITS), sum(sizes), ratings[0].calibrated)
