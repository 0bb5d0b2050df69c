"""Accuracy and speed of tokenisers and sentence splitters, mxtorch's among them.

    pip install blingfire nltk pysbd sacremoses sentencex somajo spacy syntok
    python benchmarks/tokenisers.py FOLDER

FOLDER holds JSON Lines files with a sentence a line: `document`, `paragraph`, `text` as typed, and gold `tokens`.
A token or a sentence is right if both its ends are. Tokenisers get the gold sentences, and splitters the paragraphs.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from typing import NamedTuple

PASSES = 5

Cut = Callable[[str], list[str]]


class Candidate(NamedTuple):
    tokenise: Cut | None
    split: Cut | None


def mxtorch() -> Candidate:
    from mxtorch.text.splitting import split_sentences
    from mxtorch.text.tokenising import tokenise

    return Candidate(lambda text: tokenise(text).tokens, lambda text: [s.text or "" for s in split_sentences(text)])


def blingfire() -> Candidate:
    from blingfire import text_to_sentences, text_to_words

    return Candidate(lambda text: text_to_words(text).split(), lambda text: text_to_sentences(text).split("\n"))


def nltk() -> Candidate:
    from nltk.tokenize import NLTKWordTokenizer, PunktSentenceTokenizer

    words = NLTKWordTokenizer()  # Punkt is untrained, as its English model is a download
    return Candidate(lambda text: [text[a:b] for a, b in words.span_tokenize(text)], PunktSentenceTokenizer().tokenize)


def pysbd() -> Candidate:
    from pysbd import Segmenter

    return Candidate(None, Segmenter(language="en").segment)


def sacremoses() -> Candidate:
    from sacremoses import MosesTokenizer

    moses = MosesTokenizer("en")

    def tokenise(text: str) -> list[str]:
        return [word.replace("@-@", "-") for word in moses.tokenize(text, aggressive_dash_splits=True, escape=False)]

    return Candidate(tokenise, None)


def sentencex() -> Candidate:
    from sentencex import segment

    return Candidate(None, lambda text: list(segment("en", text)))


def somajo() -> Candidate:
    from somajo import SoMaJo

    words, sentences = SoMaJo("en_PTB", split_sentences=False), SoMaJo("en_PTB")

    def cut(tool: SoMaJo, text: str) -> list[list[str]]:
        return [[token.original_spelling or token.text for token in each] for each in tool.tokenize_text([text])]

    return Candidate(lambda text: cut(words, text)[0], lambda text: list(map("".join, cut(sentences, text))))


def spacy() -> Candidate:
    from spacy import blank

    nlp = blank("en")
    nlp.add_pipe("sentencizer")
    return Candidate(lambda text: [t.text for t in nlp.tokenizer(text)], lambda text: [s.text for s in nlp(text).sents])


def syntok() -> Candidate:
    from syntok.segmenter import analyze
    from syntok.tokenizer import Tokenizer

    words = Tokenizer(emit_hyphen_or_underscore_sep=True, replace_not_contraction=False)

    def split(text: str) -> list[str]:
        return ["".join(t.spacing + t.value for t in each) for paragraph in analyze(text) for each in paragraph]

    return Candidate(lambda text: [token.value for token in words.tokenize(text)], split)


CANDIDATES = [mxtorch, spacy, somajo, nltk, blingfire, syntok, sacremoses, pysbd, sentencex]


def spans(pieces: Sequence[str]) -> set[tuple[int, int]]:
    """Where each piece lies, counting only the characters that are not white space."""
    lengths = (len("".join(piece.split())) for piece in pieces)
    return set(pairwise(accumulate(filter(None, lengths), initial=0)))


def f1(gold: Sequence[Sequence[str]], found: Sequence[Sequence[str]]) -> float:
    pairs = [(spans(one), spans(other)) for one, other in zip(gold, found, strict=True)]
    return 200 * sum(len(one & other) for one, other in pairs) / sum(len(one) + len(other) for one, other in pairs)


def measure(cuts: Iterable[Cut | None], texts: list[str], gold: list[list[str]], sentences: int) -> str:
    """Two cells: F1, and CPU microseconds a sentence in the quickest pass."""
    seconds = []
    for cut in cuts:
        if cut is None:
            return " | "
        cut("Whatever is loaded on first use isn't timed. It is loaded here.")
        start = time.process_time()
        found = list(map(cut, texts))
        seconds.append(time.process_time() - start)
    return f"{f1(gold, found):.2f} | {min(seconds) / sentences * 1e6:,.0f}"


def table(folder: Path, names: Sequence[str]) -> Iterator[str]:
    rows = [json.loads(line) for file in sorted(folder.glob("*.jsonl")) for line in file.read_bytes().splitlines()]
    if not rows:
        raise SystemExit(f"{folder}: no sentences in any .jsonl file here")
    texts = [row["text"] for row in rows]
    groups = groupby(rows, lambda row: (row["document"], row["paragraph"]))
    paragraphs = [[row["text"] for row in group] for _, group in groups]
    yield "| Library | Token F1 | µs a sentence | Sentence F1 | µs a sentence |\n|---|--:|--:|--:|--:|"
    for load in (each for each in CANDIDATES if not names or each.__name__ in names):
        try:
            load()
        except (ImportError, OSError) as error:
            yield f"| {load.__name__} | {error} | | | |"
            continue
        # Each pass has a new instance, which has not yet cached these words.
        tokens = measure((load().tokenise for _ in range(PASSES)), texts, [row["tokens"] for row in rows], len(rows))
        sentences = measure(
            (load().split for _ in range(PASSES)), list(map(" ".join, paragraphs)), paragraphs, len(rows)
        )
        yield f"| {load.__name__} | {tokens} | {sentences} |"


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("--only", nargs="+", default=[], choices=[each.__name__ for each in CANDIDATES])
    args = arguments.parse_args()
    for line in table(args.folder, args.only):
        print(line, flush=True)
