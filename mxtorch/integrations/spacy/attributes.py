"""benepar's attributes of spans and tokens.

Here a constituent is a stretch of words, so a unary chain is one constituent with several labels, and every word is a
constituent, with no label if no phrase covers it alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from spacy.tokens import Doc, Span, SpanGroup, Token

from mxtorch.errors import MxtorchError
from mxtorch.integrations.spacy.storage import PHRASES, read, require_parses
from mxtorch.trees.constituents import Constituent
from mxtorch.trees.tree import Tree

_Extent = tuple[int, int]  # of a document's tokens


@dataclass(slots=True)
class _Chain:
    extent: _Extent
    tree: Tree
    parent: _Extent | None
    labels: tuple[str, ...] = ()
    children: list[_Extent] = field(default_factory=list)


class _Index(NamedTuple):
    """A document's constituents. It holds no span, which would keep the document alive."""

    source: SpanGroup
    length: int
    chains: dict[_Extent, _Chain]  # by the extent without white space at its ends


_indexes: WeakKeyDictionary[Doc, _Index] = WeakKeyDictionary()


def register_attributes() -> None:
    """Add the attributes to `Span` and `Token`, in place of any with the same names.

    They are `labels`, `parse_string` and `parent`; and, for a span, `children` and `constituents`. Adding the component
    does this, so only a program that reads stored documents needs to.

    Example:
        >>> from spacy.tokens import Span
        >>> register_attributes()
        >>> Span.has_extension("parse_string")
        True
    """
    for getter in (labels, parse_string, parent):
        Token.set_extension(getter.__name__, getter=getter, force=True)
    for span_getter in (labels, parse_string, parent, children, constituents):
        Span.set_extension(span_getter.__name__, getter=span_getter, force=True)


def labels(part: Span | Token) -> tuple[str, ...]:
    chain = _find(part)
    return chain.labels if chain else ()


def parse_string(part: Span | Token) -> str:
    chain = _find(part)
    return str(chain.tree) if chain else ""


def parent(part: Span | Token) -> Span | None:
    chain = _find(part)
    return Span(part.doc, *chain.parent) if chain and chain.parent else None


def children(span: Span) -> Iterator[Span]:
    chain = _find(span)
    return (Span(span.doc, *extent) for extent in (chain.children if chain else ()))


def constituents(span: Span) -> Iterator[Span]:
    """The span and all the constituents inside it, parents first and left to right."""
    stack = [chain] if (chain := _find(span)) else []
    chains = _chains(span.doc)
    while stack:
        chain = stack.pop()
        yield Span(span.doc, *chain.extent)
        stack += [chains[extent] for extent in reversed(chain.children)]


def _find(part: Span | Token) -> _Chain | None:
    """None for white space."""
    doc, chains = part.doc, _chains(part.doc)
    start, end = (part.i, part.i + 1) if isinstance(part, Token) else (part.start, part.end)
    while start < end and doc[start].text.isspace():
        start += 1
    while start < end and doc[end - 1].text.isspace():
        end -= 1
    if start < end and (start, end) not in chains:
        raise MxtorchError(f"{part.text[:60]!r} is not a constituent; those of a sentence are sent._.constituents")
    return chains.get((start, end))


def _chains(doc: Doc) -> dict[_Extent, _Chain]:
    require_parses(doc)
    index = _indexes.get(doc)
    if index is None or index.source is not doc.spans[PHRASES] or index.length != len(doc):
        chains = dict(pair for sentence in read(doc) for pair in _sentence_chains(*sentence))
        index = _indexes[doc] = _Index(doc.spans[PHRASES], len(doc), chains)
    return index.chains


def _sentence_chains(sentence: Span, places: list[int], tree: Tree) -> Iterator[tuple[_Extent, _Chain]]:
    def extent(node: Constituent) -> _Extent:
        return places[node.start], places[node.end - 1] + 1

    root = tree.phrases()[0]
    # The root is named only where nothing else spans the sentence.
    stack: list[tuple[Constituent, _Extent | None]] = [(root.children[0] if len(tree.children) == 1 else root, None)]
    while stack:
        node, above = stack.pop()
        chain = _Chain(extent(node) if above else (sentence.start, sentence.end), node.tree, above)
        while len(below := node.children) == 1:
            chain.labels += (node.label,)
            node = below[0]
        if below:
            chain.labels += (node.label,)
            chain.children = [extent(child) for child in below]
            stack += [(child, chain.extent) for child in below]
        yield extent(node), chain
