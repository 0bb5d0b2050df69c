"""The pipeline component, which parses the sentences of many documents together."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from multiprocessing import parent_process
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spacy.language import Language
from spacy.pipeline import Pipe, Sentencizer
from spacy.tokens import Doc, Span
from spacy.util import minibatch

import mxtorch
from mxtorch.errors import MxtorchError
from mxtorch.integrations.spacy.attributes import register_attributes
from mxtorch.integrations.spacy.storage import store, words_of

if TYPE_CHECKING:
    from mxtorch.core.parser import Parser


class Component(Pipe):
    def __init__(self, name: str, model: str, device: str | None, search: str, beam: int | None) -> None:
        self.name = name
        self._model, self._device, self._search, self._beam = model, device, search, beam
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
        parses = self._parser.parse_many(tokens, search=self._search, beam=self._beam)
        for doc, each in zip(docs, sentences, strict=True):
            store(doc, zip(each, islice(parses, len(each)), strict=True))

    def to_disk(self, path: str | Path, *, exclude: Iterable[str] = ()) -> None:
        """Save the model with the pipeline, which then works wherever it is copied."""
        self._parser.save(path)

    def from_disk(self, path: str | Path, *, exclude: Iterable[str] = ()) -> "Component":
        self._model = str(Path(path).absolute())
        self._parser = mxtorch.load(self._model, device=self._device)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the settings: another process registers the attributes and loads the model for itself."""
        return Component, (self.name, self._model, self._device, self._search, self._beam)


def _sentences(doc: Doc) -> list[Span]:
    if "sents" not in doc.user_hooks and not doc.has_annotation("SENT_START"):
        Sentencizer()(doc)
    return list(doc.sents)


@Language.factory(
    "mxtorch",
    default_config={"model": "english", "device": None, "search": "default", "beam": None},
    assigns=["doc.spans"],
)
def make_component(
    nlp: Language, name: str, model: str, device: str | None, search: str, beam: int | None
) -> Component:
    return Component(name, model, device, search, beam)
