"""The JSON lines that `mxtorch parse --format jsonl` writes, as far as scoring needs them."""

import json
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mxtorch.errors import MxtorchError
from mxtorch.treebanks.reader import parse_tree
from mxtorch.trees.tree import Tree

_CURE = "give the lines that 'mxtorch parse --format jsonl' writes"


class Prediction(NamedTuple):
    """What a parser said of one sentence."""

    tree: Tree | None  # None for an empty sentence
    nbest: tuple[Tree, ...] = ()  # best first, `tree` included
    fallback: bool | None = None  # None where the file does not say


def parse_json_lines(lines: Iterable[str], name: str) -> Iterator[Prediction]:
    """Messages call the lines `name`.

    >>> print(next(parse_json_lines(['{"tree": "(NP (NN rain))"}'], "example")).tree)
    (TOP (NP (NN rain)))
    """
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                yield _parse_line(line)
            except MxtorchError as error:
                raise MxtorchError(f"{name}, line {number}: {error}") from None


def _parse_line(line: str) -> Prediction:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        raise MxtorchError(f"this line is not one whole JSON object; {_CURE}") from None
    if not isinstance(record, dict) or "tree" not in record:
        raise MxtorchError(f"no 'tree' field; {_CURE}")
    if record["tree"] in ("", None):
        return Prediction(None)
    nbest, fallback = record.get("nbest") or [], record.get("fallback")
    if not isinstance(nbest, list) or not all(isinstance(entry, dict) for entry in nbest):
        raise MxtorchError(f"'nbest' is not a list of objects; {_CURE}")
    if not isinstance(fallback, bool | None):
        raise MxtorchError(f"'fallback' is neither true nor false; {_CURE}")
    return Prediction(_parse(record["tree"]), tuple(_parse(entry.get("tree")) for entry in nbest), fallback)


def _parse(text: object) -> Tree:
    if not isinstance(text, str):
        raise MxtorchError(f"a 'tree' is missing, or is not a string of brackets; {_CURE}")
    try:
        return parse_tree(text)
    except MxtorchError as error:
        raise MxtorchError(str(error).replace("the text, line 1", "in its tree")) from None
