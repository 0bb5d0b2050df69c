"""How many of 200 everyday sentences get the wrong root or miss a verb, by kind of sentence.

    python benchmarks/everyday.py english english-sparse [--search fast] [--errors]

The sentences are in everyday.tsv, and are model-labelled. Each is parsed as it was typed, so the tokeniser is tested
too. The root is right if there is one phrase under TOP, with a label that the sentence allows. A verb is missed if its
token is tagged neither as a verb nor as a modal. This is a check: do not train on these sentences.
"""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from measuring import markdown

import mxtorch

SENTENCES = Path(__file__).with_suffix(".tsv")


class Example(NamedTuple):
    kind: str
    roots: list[str]
    text: str
    verbs: list[int]  # where in the text each one's last character is


class Result(NamedTuple):
    example: Example
    parse: mxtorch.Parse

    @property
    def wrong_root(self) -> bool:
        phrases = self.parse.tree.children
        return len(phrases) != 1 or phrases[0].label not in self.example.roots

    @property
    def missed_verb(self) -> bool:
        tagged = zip(self.parse.offsets, self.parse.tags, strict=True)
        found = [range(*offsets) for offsets, tag in tagged if tag.startswith(("VB", "MD"))]
        return not all(any(verb in token for token in found) for verb in self.example.verbs)

    @property
    def failed(self) -> bool:
        return self.wrong_root or self.missed_verb


def read_example(line: str) -> Example:
    kind, roots, marked = line.split("\t")
    verbs = [match.start() - 2 * (number + 1) for number, match in enumerate(re.finditer(r"\]", marked))]
    return Example(kind, roots.split(), re.sub(r"[][]", "", marked), verbs)


def read_examples() -> list[Example]:
    lines = SENTENCES.read_text(encoding="utf-8").splitlines()
    return [read_example(line) for line in lines if not line.startswith("#")]


def table(results: Sequence[Result]) -> str:
    groups: dict[str, Sequence[Result]] = {
        kind: [each for each in results if each.example.kind == kind]
        for kind in dict.fromkeys(each.example.kind for each in results)
    }
    rows = []
    for kind, group in (groups | {"all": results}).items():
        counts = map(sum, zip(*((1, each.wrong_root, each.missed_verb, each.failed) for each in group), strict=True))
        rows.append([kind, *map(str, counts)])
    return markdown(["Kind", "Sentences", "Wrong root", "Missed verb", "Either"], rows)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    arguments.add_argument("models", nargs="+", metavar="NAME_OR_DIR")
    arguments.add_argument("--search", default="default", metavar="PRESET")
    arguments.add_argument("--errors", action="store_true", help="also print the tree of each sentence that fails")
    args = arguments.parse_args()
    examples = read_examples()
    for model in args.models:
        parses = mxtorch.load(model).parse_many([each.text for each in examples], search=args.search)
        results = list(map(Result, examples, parses))
        print(f"{model}, {args.search} search\n\n{table(results)}\n")
        if args.errors:
            print(*(f"{each.example.kind}: {each.parse}" for each in results if each.failed), "", sep="\n")


if __name__ == "__main__":
    main()
