"""`Parser`: checks the input, batches it for any system, and gives results back in order."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakSet

from mxtorch.core.arguments import (
    ConstraintLike,
    SentenceLike,
    as_sentence,
    check_document,
    in_step,
    iterate_column,
    warn_of_mistaken_tokens,
)
from mxtorch.core.batcher import Batcher, batch_share
from mxtorch.core.confidence import Calibrated, Calibration, nbest_search, parse_with_stats, with_confidence
from mxtorch.core.constraints import check_constraints, constrainable
from mxtorch.core.flat import FlatParses
from mxtorch.core.functions import Tagger, function_tagger, without_functions
from mxtorch.core.handle import Handle
from mxtorch.core.parse import Parse, join_parses
from mxtorch.core.system import Options, System
from mxtorch.core.views import views
from mxtorch.errors import MxtorchError, suggest
from mxtorch.runtime.batching import fill
from mxtorch.runtime.storage import as_path, write_folder
from mxtorch.text.sentence import Sentence, check_limits
from mxtorch.text.splitting import split_lazily
from mxtorch.text.tags import respell_tags

MAX_HYPOTHESES = 10_000
"""The limit on `beam` and `nbest`."""

_WINDOW = 4  # batches that are read ahead and sorted together

_UNCALIBRATED = (
    "this model is uncalibrated: its confidences are raw n-best shares, which run too high, and not probabilities; "
    "train it with --dev"
)
_warned: WeakSet[Handle] = WeakSet()  # by model and not by parser, since a worker unpickles a parser for each task


class Plan(NamedTuple):
    """The work that a call's options ask for."""

    options: Options
    wide: Options | None = None  # the search whose n-best lists give the confidences
    tagger: Tagger | None = None  # of functions


class Parser:
    """A trained model, from `mxtorch.load` or `mxtorch.train`.

    Call it on any text for one `Parse`; or use `parse` for one sentence, `parse_many` for a list of sentences and
    `parse_text` for a document. Threads may share a parser. It pickles as the name of its folder or, if it was not
    loaded, as the model's bytes.

    Args:
        system: The model, which `load` and `train` supply. Use them, and not this constructor.

    Raises:
        MxtorchError: `system` is not a model, such as when it is a model's name.

    Example:
        >>> import mxtorch
        >>> parser = mxtorch.load()
        >>> print(parser("The dog barked."))
        (TOP (S (NP (DT The) (NN dog)) (VP (VBD barked)) (. .)))
    """

    def __init__(self, system: System | Handle) -> None:
        if not isinstance(system, Handle) and not hasattr(system, "batch_words"):
            name = repr(str(system)) if isinstance(system, str | PathLike) else ""
            raise MxtorchError(f"a Parser is not made from {system!r:.60}; get one from mxtorch.load({name})")
        self._handle = system if isinstance(system, Handle) else Handle(system)
        self._batches = Batcher()

    def __call__(
        self,
        text: SentenceLike,
        *,
        tags: Sequence[str] | None = None,
        search: str = "default",
        beam: int | None = None,
        nbest: int = 1,
        confidence: bool = False,
        functions: bool = False,
    ) -> Parse:
        """Parse a text of any number of sentences into one `Parse`.

        For one sentence this is `parse`. A string of several is split, as by `parse_text`, and their trees become the
        children of one root, as for a cell of a table. The log-probability is then the sum of theirs.

        Args:
            text: A string; or the tokens or the (word, tag) pairs of one sentence.
            tags: As for `parse`. With them, `text` is taken for one sentence.
            search: As for `parse`.
            beam: As for `parse`.
            nbest: As for `parse`.
            confidence: As for `parse`.
            functions: As for `parse`.

        Returns:
            The parse, with offsets into `text`.

        Raises:
            MxtorchError: As for `parse`.

        Example:
            >>> import mxtorch
            >>> parse = mxtorch.load()("The dog chased the cat. We like tea.")
            >>> [(span.text, span.start_char) for span in parse.spans if span.label == "S"]
            [('The dog chased the cat.', 0), ('We like tea.', 24)]
        """
        options: dict[str, Any] = {"search": search, "beam": beam, "nbest": nbest, "confidence": confidence}
        options["functions"] = functions
        if isinstance(text, str) and tags is None and len(sentences := list(split_lazily(text))) > 1:
            return join_parses(list(self.parse_many(sentences, **options)), text)
        return self.parse(text, tags=tags, **options)

    def parse(
        self,
        sentence: SentenceLike,
        *,
        tags: Sequence[str] | None = None,
        constraints: Iterable[ConstraintLike] | None = None,
        search: str = "default",
        beam: int | None = None,
        nbest: int = 1,
        confidence: bool = False,
        functions: bool = False,
    ) -> Parse:
        """Parse one sentence.

        Args:
            sentence: A string, which is tokenised but never split; or a list of tokens; or a list of (word, tag) pairs.
            tags: A part-of-speech tag for each token. Given tags are kept, in the spelling that the model has.
            constraints: Spans that must be phrases, each `(start, end)` or `(label, start, end)` in tokens, with the
                end exclusive. They may nest. The search finds the best tree that has them all.
            search: The name of one of the model's search presets, such as "fast".
            beam: The width of the beam, in place of the preset's.
            nbest: The most parses to keep in `Parse.nbest`. It never changes which is first.
            confidence: Whether to fill in `Span.confidence` and `Parse.expected_f1`. That costs a run of the widest
                search, and changes no parse.
            functions: Whether labels get their function tags, as in `NP-SBJ` and `PP-TMP`. It changes no bracket.

        Returns:
            The best parse found. That of an empty sentence has no tokens.

        Raises:
            MxtorchError: The sentence has another shape, is past the limits or does not fit in memory; a tag is not
                one of the model's; constraints cross, are out of range or have an unknown label; or the model does not
                take an option.

        Example:
            >>> import mxtorch
            >>> parser = mxtorch.load()
            >>> parser.parse("It didn't rain.").tokens
            ['It', 'did', "n't", 'rain', '.']
            >>> parser.parse([("Dogs", "NNS"), ("bark", "VBP")]).tags
            ['NNS', 'VBP']
            >>> parse = parser.parse("We saw the man with a hat.", constraints=[("NP", 2, 7)])
            >>> [span.text for span in parse.spans if span.label == "NP"]
            ['We', 'the man with a hat', 'the man', 'a hat']
        """
        plan = self._plan(search, beam, nbest, confidence, functions)
        given = list(self._inputs([sentence], [tags], None if constraints is None else [constraints]))
        return Parse(given[0], self._parse_flat(given, plan).analyses_of(0))

    def parse_many(
        self,
        sentences: Iterable[SentenceLike],
        *,
        tags: Iterable[Sequence[str] | None] | None = None,
        constraints: Iterable[Iterable[ConstraintLike] | None] | None = None,
        search: str = "default",
        beam: int | None = None,
        nbest: int = 1,
        confidence: bool = False,
        functions: bool = False,
    ) -> Iterator[Parse]:
        """Parse sentences in batches, which is much quicker than a loop over `parse`.

        Args:
            sentences: Any iterable of what `parse` takes, such as a list, a generator or one column of a table.
            tags: For each sentence, its tags or None.
            constraints: For each sentence, its constraints or None.
            search: As for `parse`.
            beam: As for `parse`.
            nbest: As for `parse`.
            confidence: As for `parse`.
            functions: As for `parse`.

        Returns:
            A lazy iterator, which reads a few batches ahead and gives one parse for each sentence, in input order.

        Raises:
            MxtorchError: At once, if an option is wrong, or `sentences` is one string, a whole table or not iterable.
                While iterating, as for `parse`, with the number of the sentence.

        Example:
            >>> import mxtorch
            >>> [len(parse.tokens) for parse in mxtorch.load().parse_many(["It rained.", "", ["New York", "slept"]])]
            [3, 0, 2]
        """
        inputs = self._inputs(sentences, tags, constraints)
        return self._stream(inputs, self._plan(search, beam, nbest, confidence, functions))

    def parse_text(
        self,
        document: str,
        *,
        search: str = "default",
        beam: int | None = None,
        nbest: int = 1,
        confidence: bool = False,
        functions: bool = False,
    ) -> list[Parse]:
        """Split running text into sentences, and parse each.

        Args:
            document: The text. A blank line always ends a sentence.
            search: As for `parse`.
            beam: As for `parse`.
            nbest: As for `parse`.
            confidence: As for `parse`.
            functions: As for `parse`.

        Returns:
            A parse for each sentence, with offsets into `document`.

        Raises:
            MxtorchError: `document` is not a string; or as for `parse`.

        Example:
            >>> import mxtorch
            >>> [(parse.text, parse.offsets[0]) for parse in mxtorch.load().parse_text("It rained. We left.")]
            [('It rained.', (0, 2)), ('We left.', (11, 13))]
        """
        check_document(document)
        plan = self._plan(search, beam, nbest, confidence, functions)
        return list(self._stream(self._inputs(split_lazily(document), None, None), plan))

    @property
    def calibrated(self) -> bool:
        """Whether its confidences are probabilities, fitted on dev trees. If not, they are raw n-best shares."""
        return self._calibration is not None

    def save(self, folder: str | Path) -> None:
        """Write the model to a folder for `mxtorch.load`, whole or not at all.

        Args:
            folder: It is made if need be. A model that is there is replaced, and other files stay.

        Raises:
            MxtorchError: `folder` is not a path, cannot be written to, or holds another program's model.json.
            OSError: Writing failed, as on a full disk.

        Example:
            >>> import mxtorch, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     mxtorch.load().save(folder)
            ...     mxtorch.load(folder).parse("It rained.").tokens
            ['It', 'rained', '.']
        """
        write_folder(as_path(folder, "save takes the path of a folder"), self._handle.system.store())

    def __reduce__(self) -> tuple[Any, ...]:
        return Parser, (self._handle,)

    @property
    def _system(self) -> System:
        held = without_functions(self._handle.system)
        return held.system if isinstance(held, Calibrated) else held

    @property
    def _calibration(self) -> Calibration | None:
        held = without_functions(self._handle.system)
        return held.calibration if isinstance(held, Calibrated) else None

    def _plan(self, search: str, beam: int | None, nbest: int, confidence: bool, functions: bool) -> Plan:
        """Refuses what the model cannot do."""
        options = self._options(search, beam, nbest)
        wide = self._nbest_search() if _flag("confidence", confidence) else None
        return Plan(options, wide, function_tagger(self._handle.system) if _flag("functions", functions) else None)

    def _nbest_search(self) -> Options:
        """The search that confidences need. Refuses a model without lists, and warns of raw shares."""
        wide = nbest_search(self._system, self._calibration)
        if not self.calibrated and self._handle not in _warned:
            _warned.add(self._handle)
            logging.getLogger("mxtorch").warning(_UNCALIBRATED)
        return wide

    def _options(self, search: str, beam: int | None, nbest: int) -> Options:
        system = self._system
        if not isinstance(search, str) or search not in system.searches:
            raise MxtorchError(f"this model has no search {search!r}; {suggest(str(search), system.searches)}")
        options = Options(search, None if beam is None else _count("beam", beam), _count("nbest", nbest))
        system.batch_words(options)  # refuses what the system cannot honour
        return options

    def _inputs(self, sentences: object, tags: object, constraints: object) -> Iterator[Sentence]:
        """Refuses an argument of the wrong kind at once, and a bad sentence when it is reached."""
        rows = iterate_column(sentences, "sentences")
        for name, column in (("tags", tags), ("constraints", constraints)):
            rows = in_step(rows, None if column is None else iterate_column(column, name), name)
        if constraints is not None:
            constrainable(self._system)
        return self._checked(rows)

    def _checked(self, rows: Iterator[tuple[tuple[object, object], object]]) -> Iterator[Sentence]:
        warned = False
        for number, ((given, tags), constraints) in enumerate(rows, 1):
            try:
                sentence = self._check(as_sentence(given, tags))
                if constraints is not None:
                    checked = check_constraints(constraints, len(sentence.tokens), self._system)
                    sentence = sentence._replace(constraints=checked)
            except MxtorchError as error:
                raise MxtorchError(f"sentence {number}: {error}") from None
            if not warned and not isinstance(given, Sentence) and sentence.text is None and sentence.tags is None:
                warned = warn_of_mistaken_tokens(sentence.tokens, self._system)
            yield sentence

    def _check(self, sentence: Sentence) -> Sentence:
        """The sentence, with its tags as the model spells them. Refuses one past the limits, or with unfit tags."""
        check_limits(sentence.tokens)
        if sentence.tags is None:
            return sentence
        if len(sentence.tags) != len(sentence.tokens):
            raise MxtorchError(f"{len(sentence.tags)} tags for {len(sentence.tokens)} tokens; give one for each")
        known = self._system.tags
        sentence = respell_tags(sentence, known)
        for tag in sentence.tags or ():
            if tag not in known:
                raise MxtorchError(f"the model has no tag {tag[:40]!r}; {suggest(tag[:40], known)}")
        return sentence

    def _parse_all(self, inputs: Iterable[Sentence], options: Options) -> Iterator[Parse]:
        return self._stream(inputs, Plan(options))

    def _stream(self, inputs: Iterable[Sentence], plan: Plan) -> Iterator[Parse]:
        budget = _WINDOW * self._system.batch_words(plan.options)
        for window in fill(inputs, budget, lambda each: batch_share(len(each.tokens)) + 1):
            yield from views(self._parse_flat(window, plan), window)

    def _parse_flat(self, sentences: Sequence[Sentence], plan: Plan) -> FlatParses:
        """The parses of any number of checked sentences, in their order."""
        if plan.wide:
            calibration, found = (
                self._calibration,
                parse_with_stats(self._parse_all, sentences, plan.options, plan.wide),
            )
            flat = FlatParses.of(with_confidence(parse, stats, calibration)._analyses for parse, stats in found)
        else:
            flat = self._batches.parse(self._system, sentences, plan.options)
        if plan.tagger and sentences:
            symbols, labels = plan.tagger.tag([each.tokens for each in sentences], flat)
            flat = flat._replace(symbols=symbols, labels=labels)
        return flat


def _flag(name: str, value: bool) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise MxtorchError(f"{name} is {value!r:.40}; give True or False")
    return bool(value)


def _count(name: str, value: int) -> int:
    if not isinstance(value, (int, Integral)) or not 1 <= value <= MAX_HYPOTHESES:
        raise MxtorchError(f"{name} is {value!r:.40}; give a whole number from 1 to {MAX_HYPOTHESES:,}")
    return int(value)
