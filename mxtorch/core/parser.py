"""`Parser`: checks the input, batches it for any system, and gives results back in order."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat, zip_longest
from pathlib import Path
from typing import Any
from weakref import WeakSet

import torch

from mxtorch.core.confidence import Calibrated, Calibration, evidence_search, parse_with_evidence, rate
from mxtorch.core.handle import Handle
from mxtorch.core.parse import Analysis, Parse
from mxtorch.core.system import Options, System
from mxtorch.errors import MxtorchError, suggest
from mxtorch.runtime.batching import fill
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.storage import write_folder
from mxtorch.text.sentence import Sentence, check_limits
from mxtorch.text.splitting import split_lazily
from mxtorch.text.tokenising import tokenise

MAX_HYPOTHESES = 10_000
"""The limit on `beam` and `nbest`."""

_LONG = 100  # words; a batch of longer sentences may hold up to four times the budget
_WINDOW = 4  # batches that are read ahead and sorted together

_UNCALIBRATED = (
    "this model is uncalibrated: its confidences are raw n-best shares, which run too high, and not probabilities; "
    "train it with --dev"
)
_warned: WeakSet[Handle] = WeakSet()  # by model and not by parser, since a worker unpickles a parser for each task


class Parser:
    """A trained model, from `mxtorch.load` or `mxtorch.train`.

    All ways to parse take the same options. `search` names one of the model's presets, and `beam` replaces that
    preset's K. `nbest` is the most parses to keep in `Parse.nbest`, and never changes which is first. `confidence`
    fills in `Span.confidence` and `Parse.expected_f1`, at the cost of the widest search; it changes no parse.

    Threads may share a parser. It pickles as the name of its folder or, if it was not loaded, as the model's bytes.
    """

    def __init__(self, system: System | Handle) -> None:
        self._handle = system if isinstance(system, Handle) else Handle(system)
        self._room: dict[Options, float] = {}  # the words that a batch may hold, where memory has run out

    def parse(
        self,
        sentence: str | Sequence[str] | Sentence,
        *,
        tags: Sequence[str] | None = None,
        search: str = "default",
        beam: int | None = None,
        nbest: int = 1,
        confidence: bool = False,
    ) -> Parse:
        """Parse one sentence: a string, which is tokenised, or a list of tokens. Any `tags`, one a token, are kept."""
        parses = self.parse_many([sentence], tags=[tags], search=search, beam=beam, nbest=nbest, confidence=confidence)
        return next(parses)

    def parse_many(
        self,
        sentences: Iterable[str | Sequence[str] | Sentence],
        *,
        tags: Iterable[Sequence[str] | None] | None = None,
        search: str = "default",
        beam: int | None = None,
        nbest: int = 1,
        confidence: bool = False,
    ) -> Iterator[Parse]:
        """Parse sentences in batches, lazily, and give one result for each in input order."""
        if isinstance(sentences, str):
            raise MxtorchError("parse_many takes many sentences; for one string, use parse")
        inputs, options = self._inputs(sentences, tags), self._options(search, beam, nbest)
        if wide := self._evidence(confidence):
            calibration = self._calibration
            return (rate(*each, calibration) for each in parse_with_evidence(self._parse_all, inputs, options, wide))
        return self._parse_all(inputs, options)

    def parse_text(
        self,
        document: str,
        *,
        search: str = "default",
        beam: int | None = None,
        nbest: int = 1,
        confidence: bool = False,
    ) -> list[Parse]:
        """Split running text into sentences, and parse each. Offsets are into `document`."""
        if not isinstance(document, str):
            raise MxtorchError(f"parse_text takes one string, but this is {document!r:.60}; for many, use parse_many")
        sentences = split_lazily(document)
        return list(self.parse_many(sentences, search=search, beam=beam, nbest=nbest, confidence=confidence))

    @property
    def calibrated(self) -> bool:
        """Whether its confidences are probabilities, fitted on dev trees. If not, they are raw n-best shares."""
        return self._calibration is not None

    def save(self, folder: str | Path) -> None:
        """Write the model to `folder`, whole or not at all."""
        write_folder(Path(folder), self._handle.system.store())

    def __reduce__(self) -> tuple[Any, ...]:
        return Parser, (self._handle,)

    @property
    def _system(self) -> System:
        held = self._handle.system
        return held.system if isinstance(held, Calibrated) else held

    @property
    def _calibration(self) -> Calibration | None:
        held = self._handle.system
        return held.calibration if isinstance(held, Calibrated) else None

    def _evidence(self, confidence: bool) -> Options | None:
        """The search that `confidence` needs, if any. Refuses a model without lists, and warns of raw shares."""
        if confidence not in (True, False):
            raise MxtorchError(f"confidence is {confidence!r:.40}; give True or False")
        wide = evidence_search(self._system, self._calibration) if confidence else None
        if wide and not self.calibrated and self._handle not in _warned:
            _warned.add(self._handle)
            logging.getLogger("mxtorch").warning(_UNCALIBRATED)
        return wide

    def _options(self, search: str, beam: int | None, nbest: int) -> Options:
        if search not in self._system.searches:
            raise MxtorchError(f"this model has no search {search!r}; {suggest(str(search), self._system.searches)}")
        for name, value in (("beam", 1 if beam is None else beam), ("nbest", nbest)):
            if not isinstance(value, int) or not 1 <= value <= MAX_HYPOTHESES:
                raise MxtorchError(f"{name} is {value!r}; give a whole number from 1 to {MAX_HYPOTHESES:,}")
        options = Options(search, beam, nbest)
        self._system.batch_words(options)  # refuses what the system cannot honour
        return options

    def _inputs(
        self, sentences: Iterable[str | Sequence[str] | Sentence], tags: Iterable[Sequence[str] | None] | None
    ) -> Iterator[Sentence]:
        missing = object()
        pairs = zip(sentences, repeat(None)) if tags is None else zip_longest(sentences, tags, fillvalue=missing)
        for number, (sentence, given) in enumerate(pairs, 1):
            try:
                if sentence is missing or given is missing:
                    raise MxtorchError("the sentences and the lists of tags differ in number")
                ready = _sentence(sentence, given)
                self._check(ready)
            except MxtorchError as error:
                raise MxtorchError(f"sentence {number}: {error}") from None
            yield ready

    def _check(self, sentence: Sentence) -> None:
        """Refuse a sentence that is past the limits, or whose tags do not fit it or the model."""
        check_limits(sentence.tokens)
        if sentence.tags is None:
            return
        if len(sentence.tags) != len(sentence.tokens):
            raise MxtorchError(f"{len(sentence.tags)} tags for {len(sentence.tokens)} tokens; give one for each")
        known = self._system.tags
        for tag in sentence.tags:
            if tag not in known:
                raise MxtorchError(f"the model has no tag {tag[:40]!r}; {suggest(tag[:40], known)}")

    def _parse_all(self, inputs: Iterable[Sentence], options: Options) -> Iterator[Parse]:
        budget = self._system.batch_words(options)
        for window in fill(inputs, _WINDOW * budget, lambda each: _size(len(each.tokens)) + 1):
            lengths = [len(each.tokens) for each in window]
            analyses = [[Analysis([], [], None)] for _ in window]
            # A batch takes as many steps as its longest sentence, so the long ones should share a batch.
            places = sorted(filter(lengths.__getitem__, range(len(window))), key=lengths.__getitem__, reverse=True)
            for batch in fill(places, budget, list(map(_size, lengths)).__getitem__):
                for place, found in zip(batch, self._run([window[place] for place in batch], options), strict=True):
                    analyses[place] = found
            yield from map(Parse, window, analyses)

    def _run(self, batch: Sequence[Sentence], options: Options) -> list[list[Analysis]]:
        """Parse a batch. Once the device has run out of memory, this batch and all later ones go in smaller parts."""
        room, found = self._room.get(options, math.inf), []
        for part in fill(batch, room, lambda each: len(each.tokens)):
            try:
                with paused_collector():
                    found += self._system.parse([each.tokens for each in part], [each.tags for each in part], options)
                continue
            except torch.OutOfMemoryError:
                words = sum(len(each.tokens) for each in part)
            # Only here, where the exception has gone, are the tensors of the failed attempt free.
            if len(part) == 1:
                raise MxtorchError(
                    f"a sentence of {words:,} tokens does not fit in the device's memory; use a smaller beam"
                )
            self._room[options] = min(words // 2, words - len(part[-1].tokens))
            return found + self._run(batch[len(found) :], options)
        return found


def _size(words: int) -> int:
    """What a sentence counts for in a batch. A step has a fixed cost, which a few long sentences cannot share out."""
    return words if words <= _LONG else max(_LONG, words // 4)


def _sentence(given: object, tags: object) -> Sentence:
    if isinstance(given, Sentence):
        sentence = given
    elif isinstance(given, str):
        sentence = tokenise(given)
    else:
        sentence = Sentence(_strings(given, "a sentence is a string or"))
    return sentence if tags is None else sentence._replace(tags=_strings(tags, "tags are"))


def _strings(items: object, what: str) -> list[str]:
    strings = list(items) if isinstance(items, Iterable) and not isinstance(items, str | bytes) else None
    if strings is None or not all(map(isinstance, strings, repeat(str))):
        raise MxtorchError(f"{what} a list of strings, but this is {items!r:.60}")
    return strings
