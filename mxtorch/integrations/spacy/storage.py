"""How a document holds its parses: as two span groups, of phrases and of tags.

Span groups go wherever the whole document goes. `user_data`, the usual home of extensions, is left out of a plain
`DocBin`. Neither goes into the document that `Span.as_doc` makes, which gets its parses through `_ParseCarrier`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from spacy.errors import Errors
from spacy.tokens import Doc, Span, Token

from mxtorch.errors import MxtorchError
from mxtorch.trees.tree import ROOT, Bracket, Tree

PHRASES = "mxtorch_phrases"  # parents first and left to right; each sentence starts with its root
TAGS = "mxtorch_tags"
_CARRIER = "noun_chunks_iterator"  # an attribute of `Doc` that spaCy's type stubs leave out


class SentenceParse(NamedTuple):
    tags: Sequence[str]
    brackets: Sequence[Bracket]  # without the root


class _ParseCarrier(NamedTuple):
    """A document's `noun_chunks_iterator`, which also holds the parses of its sentences, by their words.

    `Span.as_doc` hands on only that attribute and the user hooks, and a hook makes spaCy warn at every save.
    """

    noun_chunks: Callable[[Any], Any] | None
    parses: dict[tuple[str, ...], SentenceParse]

    def __call__(self, part: Doc | Span) -> Any:
        if self.noun_chunks is None:
            raise NotImplementedError(Errors.E894.format(lang=part.vocab.lang))
        return self.noun_chunks(part)


def words_of(tokens: Iterable[Token]) -> list[Token]:
    """spaCy makes tokens of line breaks and extra spaces. They are in no tree."""
    return [token for token in tokens if not token.text.isspace()]  # `is_space` is false under a bare Vocab


def store(doc: Doc, parses: Iterable[tuple[Span, SentenceParse]]) -> None:
    """Put the parse of each sentence into its document, in place of any that are there."""
    phrases, tags, by_words = [], [], {}
    for sentence, parse in parses:
        if words := words_of(sentence):
            places = [word.i for word in words]
            phrases.append(Span(doc, sentence.start, sentence.end, ROOT))
            phrases += [Span(doc, places[start], places[end - 1] + 1, label) for label, start, end in parse.brackets]
            tags += [Span(doc, place, place + 1, tag) for place, tag in zip(places, parse.tags, strict=True)]
            by_words[tuple(word.text for word in words)] = parse
    doc.spans[PHRASES], doc.spans[TAGS] = phrases, tags
    former = getattr(doc, _CARRIER)
    setattr(doc, _CARRIER, _ParseCarrier(former.noun_chunks if isinstance(former, _ParseCarrier) else former, by_words))


def require_parses(doc: Doc) -> None:
    """Make sure that `doc` has its span groups. One that was cut from a parsed document gets them here."""
    if PHRASES in doc.spans and TAGS in doc.spans:
        return
    if isinstance(carrier := getattr(doc, _CARRIER), _ParseCarrier):
        sentences = [(each, tuple(word.text for word in words_of(each))) for each in doc.sents]
        if all(words in carrier.parses for _, words in sentences if words):
            store(doc, [(sentence, carrier.parses[words]) for sentence, words in sentences if words])
            return
    raise MxtorchError('this document is not parsed; run it through a pipeline with nlp.add_pipe("mxtorch")')


def read(doc: Doc) -> Iterator[tuple[Span, list[int], Tree]]:
    """Each sentence that has words, with their positions in the document, and its tree."""
    words, tags = words_of(doc), doc.spans[TAGS]
    if len(words) != len(tags) or any(word.idx != tag.start_char for word, tag in zip(words, tags, strict=True)):
        raise MxtorchError("this document's tokens changed after it was parsed; put mxtorch after what merges them")
    rank = {word.i: number for number, word in enumerate(words)}
    for root, *phrases in _by_sentence(doc.spans[PHRASES]):
        own = words_of(root)
        first = rank[own[0].i]
        brackets: list[Bracket] = [(ROOT, 0, len(own))]
        brackets += [(each.label_, rank[each.start] - first, rank[each.end - 1] + 1 - first) for each in phrases]
        labels = [tags[rank[word.i]].label_ for word in own]
        yield root, [word.i for word in own], Tree.from_brackets([word.text for word in own], labels, brackets)


def _by_sentence(phrases: Iterable[Span]) -> list[list[Span]]:
    sentences: list[list[Span]] = []
    for phrase in phrases:
        if not sentences or phrase.start >= sentences[-1][0].end:
            sentences.append([])
        sentences[-1].append(phrase)
    return sentences
