"""Runs a contender that is written in Python, and notes the time that it takes once its framework is imported.

    python benchmarks/clocked.py NOTE mxtorch ARGUMENTS... < tokens > trees
    python benchmarks/clocked.py NOTE spacy MODEL < tokens > dependencies

Importing torch takes several times as long as the quickest searches take over CRAFT dev, so its noise would hide them.
"""

import json
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path


def run_mxtorch(arguments: Sequence[str]) -> int:
    from mxtorch.cli.main import main

    return main(arguments)


def run_spacy(arguments: Sequence[str]) -> int:
    """The tagger and the parser alone, on the given tokens."""
    import spacy
    from spacy.tokens import Doc

    nlp = spacy.load(arguments[0], exclude=["senter", "attribute_ruler", "lemmatizer", "ner"])
    lines = (line.decode().rstrip("\r\n") for line in sys.stdin.buffer)
    for doc in nlp.pipe(Doc(nlp.vocab, words=line.split(" ")) for line in lines):
        print(" ".join(f"{token.tag_}/{token.dep_}/{token.head.i}" for token in doc))
    return 0


if __name__ == "__main__":
    note, program, *rest = sys.argv[1:]
    import_module("spacy" if program == "spacy" else "torch")
    cpu, wall = time.process_time(), time.perf_counter()
    status = (run_spacy if program == "spacy" else run_mxtorch)(rest)
    Path(note).write_text(json.dumps([time.process_time() - cpu, time.perf_counter() - wall]), encoding="utf-8")
    sys.exit(status)
