"""The pipeline component, which parses the sentences of many documents together."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, groupby, islice
from multiprocessing import parent_process
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import msgspec
from spacy.language import Language
from spacy.pipeline import Pipe, Sentencizer
from spacy.tokens import Doc, Span
from spacy.util import minibatch

import mxtorch
from mxtorch.errors import MxtorchError
from mxtorch.integrations.spacy.attributes import register_attributes
from mxtorch.integrations.spacy.storage import SentenceParse, store, words_of
from mxtorch.text.sentence import Sentence

if TYPE_CHECKING:
    from mxtorch.core.constraints import Uncrossed
    from mxtorch.core.parser import Parser

_FILE_NAME = re.compile(r"[\w-]+\.(json|safetensors)")


class Component(Pipe):
    """Parses spaCy's tokens and sentences. `make_component` describes its settings."""

    _portable = False  # whether its model came as bytes, and so lies in no folder

    def __init__(
        self,
        name: str,
        model: str,
        device: str | None,
        search: str,
        beam: int | None,
        functions: bool = False,
        keep_entities: bool = False,
    ) -> None:
        self.name = name
        self._model, self._device, self._search, self._beam = model, device, search, beam
        self._functions, self._keep_entities = functions, keep_entities
        register_attributes()

    @cached_property
    def _parser(self) -> "Parser":
        """Loaded late, since `spacy.load` makes the component before it says where the saved model is."""
        return mxtorch.load(self._model, device=self._device)

    def __call__(self, doc: Doc) -> Doc:
        self._annotate([doc])
        return doc

    def pipe(self, stream: Iterable[Doc], *, batch_size: int = 1000) -> Iterator[Doc]:
        for docs in minibatch(stream, batch_size):
            try:
                self._annotate(docs)
            except MxtorchError:
                yield from super().pipe(docs)  # one by one, so that the error handler gets only the document at fault
            else:
                yield from docs

    def _annotate(self, docs: Sequence[Doc]) -> None:
        if parent_process() is not None:
            # A worker has a core to itself, and a thread pool that came through a fork can hang.
            import torch

            torch.set_num_threads(1)
        sentences = [_sentences(doc) for doc in docs]
        tokens = ([word.text for word in words_of(sentence)] for each in sentences for sentence in each)
        found = self._parser.parse_many(
            map(Sentence, tokens),
            constraints=chain.from_iterable(map(_entities, docs, sentences)) if self._keep_entities else None,
            functions=self._functions,
            search=self._search,
            beam=self._beam,
        )
        parses = (SentenceParse(parse.tags, parse._analyses[0].brackets) for parse in found)
        for doc, each in zip(docs, sentences, strict=True):
            store(doc, zip(each, islice(parses, len(each)), strict=True))

    def to_disk(self, path: str | Path, *, exclude: Iterable[str] = ()) -> None:
        """Save the model with the pipeline, which then works wherever it is copied."""
        self._parser.save(path)

    def from_disk(self, path: str | Path, *, exclude: Iterable[str] = ()) -> "Component":
        self._model, self._portable = str(Path(path).absolute()), False
        self._parser = mxtorch.load(self._model, device=self._device)
        return self

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """The files that `to_disk` writes, so that `nlp.to_bytes` holds the model too."""
        with TemporaryDirectory() as folder:
            self.to_disk(folder)
            return msgspec.msgpack.encode({path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())})

    def from_bytes(self, data: bytes, *, exclude: Iterable[str] = ()) -> "Component":
        with TemporaryDirectory() as folder:
            for name, content in _unpack(data).items():
                Path(folder, name).write_bytes(content)
            handle = mxtorch.load(folder, device="cpu")._handle.portable(self._device)
        self._parser, self._portable = mxtorch.Parser(handle), True
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process registers the attributes for itself, and loads the model unless that came as bytes."""
        state = {"_parser": self._parser, "_portable": True} if self._portable else None
        settings = self._model, self._device, self._search, self._beam, self._functions, self._keep_entities
        return Component, (self.name, *settings), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


def _unpack(data: bytes) -> dict[str, bytes]:
    try:
        files = msgspec.msgpack.decode(data, type=dict[str, bytes])
    except msgspec.DecodeError:
        files = {}
    if not files or not all(map(_FILE_NAME.fullmatch, files)):
        raise MxtorchError("these bytes are cut short or are not an mxtorch component; save it again with to_bytes")
    return files


def _sentences(doc: Doc) -> list[Span]:
    if "sents" not in doc.user_hooks and not doc.has_annotation("SENT_START"):
        Sentencizer()(doc)
    return list(doc.sents)


def _entities(doc: Doc, sentences: Iterable[Span]) -> Iterator[list["Uncrossed"]]:
    """For each sentence, its entities by their places among its words. A sentence boundary cuts one in two."""
    from mxtorch.core.constraints import Uncrossed

    entity_of = {token.i: number for number, entity in enumerate(doc.ents) for token in entity}
    for sentence in sentences:
        spans, start = [], 0
        for entity, words in groupby(entity_of.get(word.i) for word in words_of(sentence)):
            end = start + len(list(words))
            if entity is not None and end - start > 1:
                spans.append(Uncrossed(start, end))
            start = end
        yield spans


@Language.factory(
    "mxtorch",
    default_config={
        "model": "english",
        "device": None,
        "search": "default",
        "beam": None,
        "functions": False,
        "keep_entities": False,
    },
    assigns=["doc.spans"],
)
def make_component(
    nlp: Language,
    name: str,
    model: str,
    device: str | None,
    search: str,
    beam: int | None,
    functions: bool = False,
    keep_entities: bool = False,
) -> Component:
    """The factory that `nlp.add_pipe("mxtorch", config={...})` calls. spaCy finds it with no import.

    Args:
        nlp: The pipeline, which spaCy supplies.
        name: The component's name in it, which spaCy supplies.
        model: A bundled model's name, or a model folder. It is loaded when the first document arrives.
        device: Such as "cpu" or "cuda"; by default, the best available.
        search: The name of one of the model's search presets.
        beam: The width of the beam, in place of the preset's.
        functions: Whether labels get function tags, as in NP-SBJ.
        keep_entities: Whether to keep `doc.ents` whole, so that no bracket crosses one. An entity need not become a
            phrase: in "the New York office" it stays inside the NP.

    Returns:
        The component, which gives spans and tokens the attributes of `register_attributes`.

    Example:
        >>> import spacy
        >>> nlp = spacy.blank("en")
        >>> _ = nlp.add_pipe("mxtorch", config={"search": "fast"})
        >>> [sentence._.labels for sentence in nlp("The dog chased the cat.").sents]
        [('S',)]
    """
    return Component(name, model, device, search, beam, functions, keep_entities)
