"""What `make.py` ran on release 0.1.0 and the tests run again, with the way to compare the two results.

Only public names are used here. A later result may hold more than the recorded one, and never less.
"""

import csv
import inspect
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path
from unittest.mock import patch

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

HERE = Path(__file__).resolve().parent
RELEASED = HERE / "0.1.0"
MODELS = HERE / "formats" / "1"

SENTENCE = "The old man saw a dog in the park."

# What is kept of a command's output, and its command line. The models are stored ones, which are never retrained.
_PARSE = "parse --model calibrated --device cpu --threads 1"
_ALL = "--nbest 2 --confidence --on-error skip"
_READ = "--dialect ptb --skip-malformed --encoding utf-8"
_GOLD = "'(S (NP (DT The) (NN dog) (VBD barked)) (. .))'"
_COMPARE = "compare dev.ptb Other=guess.ptb,speed=43,size=2.5 dev.ptb --resamples 100"
COMMANDS = {
    "parse a string": ("text", f"{_PARSE} --text 'The dog barked. A cat (ours) slept.'"),
    "parse text": ("text", f"{_PARSE} lines.txt tokens.txt --input text --format ptb --on-error stop"),
    "parse lines": ("text", f"{_PARSE} lines.txt --input lines --search paper --beam 5 --format indented"),
    "parse tokens": ("jsonl", f"{_PARSE} tokens.txt --input tokens --search fast --format jsonl"),
    "parse tagged": ("jsonl", f"{_PARSE} tagged.txt --input tagged --output out.jsonl"),
    "parse an encoding": ("jsonl", f"{_PARSE} cp1251.txt --encoding cp1251 -o out.ndjson"),
    "parse to jsonl": ("jsonl", f"{_PARSE} rows.jsonl --column text {_ALL} -o out.json"),
    "parse to parquet": ("parquet", f"{_PARSE} rows.tsv --column text --format parquet -o out"),
    "parse all to parquet": ("parquet", f"{_PARSE} rows.parquet --column text {_ALL} --prefix p_ -o out.parquet"),
    "parse to csv": ("csv", f"{_PARSE} rows.csv --column text {_ALL} --format csv -o out.csv"),
    "parse to tsv": ("tsv", f"{_PARSE} rows.csv --column text --format tsv -o out.tsv"),
    "draw": ("barked", f"{_PARSE} lines.txt --format draw --confidence"),
    "draw svg": ("<svg.*barked", f"{_PARSE} lines.txt --format svg"),
    "draw html": ("<html.*barked", f"{_PARSE} lines.txt --format html"),
    "treebank": ("text", f"treebank raw.mrg --to ptb {_READ}"),
    "treebank masc": ("text", "treebank masc.mrg --dialect masc --to tagged"),
    "treebank psd": ("text", "treebank raw.psd --dialect psd"),
    "treebank tokens": ("text", "treebank dev.ptb raw.psd --to tokens"),
    "treebank stats": (r"trees +15\b", "treebank dev.ptb --to stats"),
    "eval": ("F1", f"eval dev.ptb guess.ptb {_READ}"),
    "eval json": ("json", "eval dev.ptb guess.jsonl --json"),
    "evalb": ("text", "eval dev.ptb guess.ptb --evalb evalb.prm"),
    "evalb json": ("json", "eval dev.ptb guess.jsonl --evalb evalb.prm --json"),
    "compare": ("Other", f"{_COMPARE} --format text {_READ}"),
    "compare files": ("json", f"{_COMPARE} --format json --seed 3"),
    "compare markdown": (r"\| *Other", f"{_COMPARE} --format markdown"),
    "compare latex": (r"\\begin.*Other", f"{_COMPARE} --format latex"),
    "compare report": ("<html.*Other", f"{_COMPARE} --report out.html"),
    "compare models": (
        "json",
        "compare dev.ptb A=calibrated B=calibrated,search=paper,beam=3 --search fast --device cpu --threads 1 --json",
    ),
    "explain": ("barked", "explain The dog barked . --model calibrated --top 0 --device cpu --threads 1"),
    "explain json": ("json", "explain --text 'The dog barked.' --model calibrated --search fast --top 1 --json"),
    "explain gold": ("json", f"explain --gold {_GOLD} --model calibrated --top 1 --json"),
    "verify": (r"\w", f"verify dev.ptb --config verify.toml --sentences 3 {_READ} --device cpu --threads 1"),
    "download craft": ("cache.craft\n$", "download craft --cache cache"),
    "download gum": ("cache.gum\n$", "download gum --cache cache"),
    "download masc": ("cache.masc\n$", "download masc --cache cache"),
    "train": (
        "model",
        f"train --config paper --train trees.csv --dev trees.csv --column gold --set training.iterations=2 {_READ} "
        "--resume --device cpu --threads 1 --out out",
    ),
}

# Of these only the type is kept: they depend on the clock, on the files' sizes, on a random draw, or are wording.
_VARYING = {"sentences_per_second", "megabytes", "f1_interval", "f1_difference_interval", "bootstrap_p", "error"}
_VARYING |= {"p_error", "contributions"}


def run_command(cli, name):
    """What is kept of the output of one of `COMMANDS`, run in a copy of the inputs."""
    kind, line = COMMANDS[name]
    words = shlex.split(line)
    shutil.copytree(MODELS / "calibrated" / "model", "calibrated")
    for treebank in ("craft", "gum", "masc"):
        for split in ("train", "dev"):
            Path("cache", treebank, split).mkdir(parents=True)
            shutil.copy("dev.ptb", Path("cache", treebank, split))
    with patch("socket.getaddrinfo", side_effect=AssertionError("the command reached for the network")):
        status, out, err = cli(*words)
    assert status == 0, err
    path = next(Path().glob("out*"), None)
    if kind == "model":
        return (path / "model.json").is_file()
    if kind == "parquet":
        return describe_table(pq.read_table(path))
    text = path.read_text(encoding="utf-8-sig") if path else out
    if kind == "text":
        return text
    if kind == "json":
        return steady(json.loads(text))
    if kind == "jsonl":
        return steady(list(map(json.loads, text.splitlines())))
    if kind in ("csv", "tsv"):
        rows = csv.DictReader(text.splitlines(), delimiter="," if kind == "csv" else "\t")
        return steady([{name: _cell(value) for name, value in row.items()} for row in rows])
    return bool(re.search(kind, text, re.DOTALL))


def run_script(name, *arguments):
    """Run a module or a file as a program, but in this process, and give its exit status."""
    with patch("sys.argv", [str(name), *map(str, arguments)]), pytest.raises(SystemExit) as stopped:
        (runpy.run_path if isinstance(name, Path) else runpy.run_module)(str(name), run_name="__main__")
    return stopped.value.code


def flags_in(text):
    """The flags that a command's help names, each with its choices."""
    found = {}
    for flag, choices in re.findall(r"(?<![\w-])(--?[a-z][\w-]*)(?: \{([\w,-]+)\})?", text):
        found[flag] = found.get(flag) or (choices.split(",") if choices else [])
    return found


def _cell(text):
    try:
        return json.loads(text)
    except ValueError:
        return text


def steady(value, exact=True):
    """`value` as JSON data, with what may vary replaced by the name of its type."""
    if isinstance(value, dict):
        return {key: steady(item, exact and key not in _VARYING) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [steady(item, exact) for item in value]
    if not exact and value not in (None, ""):
        return f"<{type(value).__name__}>"
    return round(value, 5) if isinstance(value, float) else value


def assert_holds(found, recorded, where="the result"):
    """`found` has all that was `recorded`. Its tables may have further keys, and its floats differ by rounding."""
    if isinstance(recorded, dict):
        assert isinstance(found, dict), where
        assert [key for key in recorded if key not in found] == [], where
        for key, item in recorded.items():
            assert_holds(found[key], item, f"{where}.{key}")
    elif isinstance(recorded, list):
        assert isinstance(found, list) and len(found) == len(recorded), where
        for number, pair in enumerate(zip(found, recorded, strict=True)):
            assert_holds(*pair, f"{where}[{number}]")
    else:
        assert type(found) is type(recorded), where
        assert found == (pytest.approx(recorded, abs=2e-3) if isinstance(recorded, float) else recorded), where


def recorded(name):
    return json.loads((RELEASED / f"{name}.json").read_bytes())


def describe_table(table):
    def kind(arrow):
        if pa.types.is_struct(arrow):
            return {field.name: kind(field.type) for field in arrow}
        return [kind(arrow.value_type)] if pa.types.is_list(arrow) else str(arrow)

    return {"types": {field.name: kind(field.type) for field in table.schema}, "rows": steady(table.to_pylist())}


def describe_signature(function):
    """Each parameter's name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def describe_parse(parse):
    names = ["text", "tokens", "tags", "offsets", "spans", "log_prob", "fallback", "expected_f1"]
    nbest = [[str(each), each.log_prob] for each in parse.nbest]
    return steady({name: getattr(parse, name) for name in names} | {"tree": str(parse.tree), "nbest": nbest})


def describe_parser(parser):
    return {"calibrated": parser.calibrated, **describe_parse(parser.parse(SENTENCE, nbest=2, confidence=True))}


def describe_scores(scores):
    names = ["sentences", "precision", "recall", "f1", "exact", "exact_with_tags", "tag_accuracy", "signature"]
    names += ["average_crossing", "no_crossing", "two_or_fewer_crossing"]
    return steady({name: getattr(scores, name) for name in names})


def describe_phrase(phrase):
    around = [phrase.head.text, phrase.parent.label, [child.label for child in phrase.children]]
    return [phrase.label, phrase.start, phrase.end, phrase.text, str(phrase.tree), *around]


def describe_doc(doc):
    def span(each):
        parent = each._.parent
        around = [parent and parent.text, [child.text for child in each._.children]]
        return [each.text, each._.labels, each._.parse_string, *around]

    return steady(
        {
            "constituents": [span(each) for sentence in doc.sents for each in sentence._.constituents],
            "tokens": [[token._.labels, token._.parse_string, token._.parent.text] for token in doc],
            "groups": {name: [[each.start, each.end, each.label_] for each in doc.spans[name]] for name in doc.spans},
        }
    )


def describe_training(parser, trees):
    return steady([[str(parse), parse.log_prob] for parse in parser.parse_many(tree.tokens for tree in trees)])


ROWS = pa.table({"id": [1, 2, 3], "text": ["The dog barked. A cat slept.", "", None]})

# By the name of its file, what to keep of each pickled object. A bundled model may be retrained, so not its trees.
PICKLES = {
    "parser-english": lambda parser: parser.parse(SENTENCE).tree.tokens,
    "parser-english-context": lambda parser: parser.parse(SENTENCE).tree.tokens,
    "parser-trained": describe_parser,
    "parser-portable": describe_parser,
    "batch-parser": lambda batch_parser: describe_table(batch_parser(ROWS)),
    "parse-fresh": describe_parse,
    "parse-used": describe_parse,
    "parse-empty": describe_parse,
    "span": lambda span: steady(span._asdict()),
    "tree": lambda tree: [str(tree), tree.tokens],
    "phrase": describe_phrase,
    "scores": describe_scores,
    "error": lambda error: [str(error), "MxtorchError" in [kind.__name__ for kind in type(error).__mro__]],
}


def flattened(table, prefix=""):
    """A config by dotted keys."""
    flat = {}
    for key, value in table.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def as_flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]


def as_toml(settings):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())


def _under(prefix, settings):
    return {f"{prefix}.{key}": value for key, value in settings.items()}


# Overrides that make training take a moment. A key that is likely to be renamed has a value found nowhere else.
_SPARSE = {"training.iterations": 2, "training.rate": 0.21, "training.batch": 97, "training.average": False}
_SPARSE |= {"training.check_every": 1, "lexicon.clusters": 4, "lexicon.groups": 2, "lexicon.folds": 2}
_FIT = {"epochs": 2, "batch": 131, "rate": 0.023, "decay": 0.017, "clip": 0.7, "average": 0.3}
_NETWORK = {"embedding": 4, "width": 4, "hidden": 4, "layers": 1, "encoder_rate": 0.0013} | _under("training", _FIT)
_RERANKER = {"lists.folds": 2, "words.clusters": 4, "words.groups": 2, "features.cutoff": 2, "features.named": 3}
_RERANKER |= {"training.iterations": 2, "training.rate": 0.07, "training.batch": 7}
_SPATTER = {"lexicon.classes": 4, "lexicon.words": 10, "training.smoothing": 2, "training.reestimations": 1}
SMALL = {
    "paper": _SPARSE,
    "rich": _SPARSE,
    "english": _SPARSE,
    "icepahc": _SPARSE,
    "context": _SPARSE | _under("context", _NETWORK),
    "english-context": _SPARSE | _under("context", _NETWORK),
    "context-minilm": _SPARSE | _under("context", _NETWORK | {"encoder": "tiny-bert"}),
    "reranker": _RERANKER | _under("overrides", _SPARSE),
    "reranker-paper": _RERANKER | _under("overrides", _SPARSE),
    "reranker-uniform": _RERANKER | _under("overrides", _SPARSE) | {"training.uniform_steps": 2},
    "reranker-spatter": _RERANKER | _under("overrides", _SPATTER),
    "span": {"encoder.name": "tiny-bert", "encoder.rate": 0.0031, "hidden": 4} | _under("training", _FIT),
    "collins": _under("tagger.overrides", _SPARSE),
    "spatter": _SPATTER,
    "spatter-thesis": _SPATTER,
}

# The unfinished runs: each one's config, and what its checkpoint says once the run has come far enough to stop.
CHECKPOINTS = {"paper": "run", "rich": "run", "context": "fit", "span": "fit", "collins": "run", "spatter": "round"}
CHECKPOINTS["reranker"] = "run"


def training_command(config, trees="few.ptb"):
    settings = SMALL[config] | ({"training.average": 0} if config == "span" else {})  # for a smaller checkpoint
    return ["train", "--config", config, "--train", trees, *as_flags(settings), "--device", "cpu", "--out", "out"]


def skip_without_extras(config):
    if "tiny-bert" in SMALL[config].values():
        pytest.importorskip("transformers")
