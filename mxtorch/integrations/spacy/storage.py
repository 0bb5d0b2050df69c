"""How a document holds its parses: as two span groups, of phrases and of tags.

Span groups go wherever the document goes. `user_data`, the usual home of extensions, is left out of a plain `DocBin`.
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from spacy.tokens import Doc, Span, Token

from mxtorch.errors import MxtorchError
from mxtorch.trees.tree import ROOT, Bracket, Tree

if TYPE_CHECKING:
    from mxtorch.core.parse import Parse

PHRASES = "mxtorch_phrases"  # parents first and left to right; each sentence starts with its root
TAGS = "mxtorch_tags"


def words_of(tokens: Iterable[Token]) -> list[Token]:
    """spaCy makes tokens of line breaks and extra spaces. They are in no tree."""
    return [token for token in tokens if not token.text.isspace()]  # `is_space` is false under a bare Vocab


def store(doc: Doc, parses: Iterable[tuple[Span, "Parse"]]) -> None:
    phrases, tags = [], []
    for sentence, parse in parses:
        if places := [word.i for word in words_of(sentence)]:
            phrases.append(Span(doc, sentence.start, sentence.end, ROOT))
            phrases += [Span(doc, places[each.start], places[each.end - 1] + 1, each.label) for each in parse.spans]
            tags += [Span(doc, place, place + 1, tag) for place, tag in zip(places, parse.tags, strict=True)]
    doc.spans[PHRASES], doc.spans[TAGS] = phrases, tags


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
