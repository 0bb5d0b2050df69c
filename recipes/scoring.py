"""Scores a model by corpus and by genre, as the Markdown tables of its card."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from corpora import Document
from harmonise import harmonise
from hyphens import join_hyphens

from mxtorch import Parser, Scores, Tree
from mxtorch.evaluation.parseval import SIGNATURE, count
from mxtorch.evaluation.scores import Counts


def score_tables(parser: Parser, documents: Sequence[Document]) -> str:
    """A table of the corpora and a table of their genres."""
    corpora, genres = [], []
    for corpus in dict.fromkeys(document.corpus for document in documents):
        own = [(each.genre, tree) for each in documents if each.corpus == corpus for tree in each.trees]
        published = [tree for _, tree in own]
        harmonised = list(filter(None, map(harmonise, published)))
        counts = _counts(parser, published)
        others = [_counts(parser, trees) for trees in (harmonised, list(map(join_hyphens, harmonised)))]
        corpora.append([corpus.upper(), *_figures(counts), *(f"{Scores(each, SIGNATURE).f1:.2f}" for each in others)])
        by_genre = defaultdict(list)
        for (genre, _), sentence in zip(own, counts, strict=True):
            by_genre[genre].append(sentence)
        genres += [[f"{corpus.upper()} {genre}", *_figures(by_genre[genre])] for genre in sorted(by_genre) if genre]
    columns = ["Sentences", "F1", "Precision", "Recall", "Exact", "Tags"]
    return "\n\n".join(
        [
            _table(["Corpus", *columns, "F1, harmonised", "F1, hyphens joined"], corpora),
            _table(["Genre", *columns], genres),
        ]
    )


def _counts(parser: Parser, gold: Sequence[Tree]) -> list[Counts]:
    parses = parser.parse_many(tree.tokens for tree in gold)
    return [count(tree, parse.tree) for tree, parse in zip(gold, parses, strict=True)]


def _figures(counts: Iterable[Counts]) -> list[str]:
    scores = Scores(counts, SIGNATURE)
    percents = (scores.f1, scores.precision, scores.recall, scores.exact, scores.tag_accuracy)
    return [f"{scores.sentences:,}", *(f"{percent:.2f}" for percent in percents)]


def _table(header: list[str], rows: list[list[str]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
