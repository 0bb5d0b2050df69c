"""Parses with confidences: the search that was asked for gives the trees, and the widest one the evidence."""

from collections.abc import Callable, Iterable, Iterator
from itertools import tee

from mxtorch.core.confidence.calibration import Calibration
from mxtorch.core.confidence.evidence import Evidence, forms
from mxtorch.core.parse import CONFIDENCE_DIGITS, Analysis, Parse, Rating
from mxtorch.core.system import Options, System
from mxtorch.errors import MxtorchError
from mxtorch.text.sentence import Sentence

_NBEST = 20

Search = Callable[[Iterable[Sentence], Options], Iterator[Parse]]


def evidence_search(system: System, calibration: Calibration | None) -> Options:
    """The search whose lists are the evidence: the one that was calibrated, or else the widest."""
    wide = Options(calibration.search, nbest=calibration.nbest) if calibration else widest_search(system)
    if wide is None:
        raise MxtorchError("confidence comes from n-best lists, and this model gives none; leave it out")
    return wide


def widest_search(system: System) -> Options | None:
    """The options for the lists of the system's widest preset; None if it refuses to give lists.

    The widest takes the most room for a word, and so has the smallest batches. Of equals, `default` is chosen.
    """
    name = min(system.searches, key=lambda name: (system.batch_words(Options(name)), name != "default"))
    options = Options(name, nbest=_NBEST)
    try:
        system.batch_words(options)
    except MxtorchError:
        return None
    return options


def parse_with_evidence(
    search: Search, sentences: Iterable[Sentence], options: Options, wide: Options
) -> Iterator[tuple[Parse, Evidence]]:
    """Each sentence's parse by `options`, and its list by `wide`. If these are one search, it runs once."""
    if options._replace(nbest=wide.nbest) == wide:
        for parse in search(sentences, wide._replace(nbest=max(options.nbest, wide.nbest))):
            yield Parse(parse._sentence, parse._analyses[: options.nbest]), Evidence(parse._analyses[: wide.nbest])
    else:
        first, second = tee(sentences)
        for parse, listed in zip(search(first, options), search(second, wide), strict=True):
            yield parse, Evidence(listed._analyses)


def rate(parse: Parse, evidence: Evidence, calibration: Calibration | None) -> Parse:
    """`parse` with a rating for each of its analyses. With no calibration, a confidence is a raw share of the list."""
    if not parse.tokens:
        return parse
    analyses = [each._replace(rating=_rating(each, evidence, calibration)) for each in parse._analyses]
    return Parse(parse._sentence, analyses)


def _rating(analysis: Analysis, evidence: Evidence, calibration: Calibration | None) -> Rating:
    own = forms(analysis.brackets, evidence.position)
    posterior = evidence.posterior(calibration.temperature if calibration else 1)
    confidences = [
        calibration.probability(form.label, evidence.features(form, posterior))
        if calibration
        else evidence.share(form, posterior)
        for form in own
    ]
    scored = [confidence for confidence, form in zip(confidences, own, strict=True) if form.is_scored]
    matched = sum(scored)
    both = len(scored) + max(matched, len(scored) * (calibration.gold_ratio if calibration else 1))
    # A parse with nothing to score is right if the gold tree has nothing either.
    f1 = 2 * matched / both if scored else evidence.share(None, posterior)
    rounded = [round(confidence, CONFIDENCE_DIGITS) for confidence in confidences]
    return Rating(rounded, round(f1, CONFIDENCE_DIGITS), both, calibration is not None)
