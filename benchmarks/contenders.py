"""The parsers of the speed benchmark: how each is trained, once, and how it is run."""

import json
import re
import shutil
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from measuring import MXTORCH, Cost, measure

from mxtorch import read_trees
from mxtorch.runtime.config import read_config

SPACY_MODEL = "en_core_web_sm"


class Contender(NamedTuple):
    model: str
    search: str
    command: Sequence[object]  # reads tokens and writes trees
    training: Cost | None  # None for a model that was not trained here
    note: Path | None = None  # where a command that times itself writes its seconds
    gives_trees: bool = True

    @property
    def name(self) -> str:
        return f"{self.model} {self.search}".strip()


def spell(tokens: Sequence[str]) -> str:
    """A line that every parser splits into these tokens.

    A parenthesis that is a token stays literal, since OpenNLP loses almost four points on -LRB-. It would cut a longer
    token at a bracket, so there the bracket is escaped.
    """
    escapes = str.maketrans({"(": "-LRB-", ")": "-RRB-", "{": "-LCB-", "}": "-RCB-"})
    return " ".join(token if len(token) == 1 else re.sub(r"\s", "_", token.translate(escapes)) for token in tokens)


def training_file(cache: Path, treebank: Sequence[Path]) -> Path:
    """The trees that all parsers are trained on, normalised, in one file of the cache."""
    path, trees = cache / "train.ptb", "".join(f"{tree}\n" for tree in read_trees(*treebank)).encode()
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(trees)
        path.with_suffix(".part").replace(path)
    elif path.read_bytes() != trees:
        sys.exit(f"{cache} holds the models of another treebank; name another folder with --cache")
    return path


def opennlp(cache: Path, trees: Path, head_rules: Path | None) -> Contender:
    if not shutil.which("opennlp"):
        sys.exit("OpenNLP is not installed; on Debian, run: apt-get install opennlp")
    model = cache / "opennlp.bin"
    if not model.exists() and not (head_rules and head_rules.is_file()):
        sys.exit("to train OpenNLP, give --head-rules the file en-head_rules from its source release")
    options = ["-headRules", head_rules, "-parserType", "CHUNKING", "-lang", "en", "-encoding", "UTF-8"]
    training = _trained(model, ["opennlp", "ParserTrainer", *options, "-data", trees, "-model", model], {})
    java = "JAVA_TOOL_OPTIONS=-Dfile.encoding=UTF-8"
    return Contender("OpenNLP", "", ["env", java, "opennlp", "Parser", model], training)


def spacy(cache: Path) -> list[Contender]:
    """spaCy's small English pipeline, if it is installed. It gives dependencies, so only its speed compares."""
    if not (find_spec("spacy") and find_spec(SPACY_MODEL)):
        print(f"spaCy's {SPACY_MODEL} is not installed, and is left out", file=sys.stderr)
        return []
    return [_clocked(cache, f"spaCy {SPACY_MODEL}", "", ["spacy", SPACY_MODEL])._replace(gives_trees=False)]


def mxtorch(cache: Path, trees: Path, config: str, search: str, device: str) -> Contender:
    model = cache / config
    train = [
        *MXTORCH,
        "train",
        "--config",
        config,
        "--train",
        trees,
        "--out",
        model,
        "--device",
        device,
        "--threads",
        1,
    ]
    return given(cache, str(model), search, device)._replace(training=_trained(model, train, read_config(config)))


def given(cache: Path, model: str, search: str, device: str) -> Contender:
    """A model that is trained already: a folder, or the name of a bundled one."""
    options = ["--model", model, "--input", "tokens", "--search", search, "--device", device, "--threads", 1]
    return _clocked(cache, Path(model).name, search, ["mxtorch", "parse", *options])


def _clocked(cache: Path, model: str, search: str, arguments: Sequence[object]) -> Contender:
    note = cache / "seconds.json"
    return Contender(
        model, search, [sys.executable, Path(__file__).with_name("clocked.py"), note, *arguments], None, note
    )


def _trained(model: Path, command: Sequence[object], config: object) -> Cost | None:
    """What it cost to train `model`, which is done again only if its config has changed."""
    note = model.with_suffix(".json")
    if model.exists() and not note.exists():
        return None
    if not model.exists() or json.loads(note.read_bytes())["config"] != config:
        print(f"Training {model.name}", file=sys.stderr)
        cost = measure(command)
        note.write_text(json.dumps({"cost": cost, "config": config}), encoding="utf-8")
    return Cost(*json.loads(note.read_bytes())["cost"])
