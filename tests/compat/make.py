"""Make the stored data of these tests with the release that is imported: `python -m tests.compat.make`.

It makes only what is missing. Released data is never made again, since it stands for what users have.

    formats/N/     a tiny model of each kind in format N, and what it parses
    0.1.0/         made by release 0.1.0, which is commit 61454f1
      inputs/      the files that it was given; the trees are from the model-labelled example treebank
      configs/     its bundled configs, which users copy and edit
      pickles/  checkpoints/  spacy/     what it stored
      *.json       its names, signatures, flags and config keys, and the results to expect of all the above

The script uses only public names, so it runs on any release. To add to 0.1.0, run it from another folder, with a
checkout of 61454f1 and then this one on PYTHONPATH.
"""

import io
import json
import logging
import pickle
import shutil
import tempfile
import tomllib
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from operator import attrgetter
from pathlib import Path

import pyarrow.parquet as pq

import mxtorch
from mxtorch.integrations.datasets import parse_dataset
from mxtorch.integrations.ray import BatchParser, portable
from tests.compat import released
from tests.compat.released import MODELS, RELEASED, ROWS, SENTENCE, SMALL
from tests.neural import tiny

EXAMPLES = Path(mxtorch.__file__).with_name("examples")
CONFIGS = EXAMPLES.parents[1] / "configs"
UNSEEN = ["Zelda's 12 well-fed geese ( all white ) honked , and we left .", "THE DOG SAW A CAT ."]


def covering(templates):
    """Few templates that still use every field, so that a change in the meaning of any one shows."""
    kept, used = [], set()
    for template in templates:
        fields = {field for atom in template.split() for field in atom.split(".")}
        if not fields <= used:
            kept.append(template)
            used |= fields
    return kept


def configs(encoder):
    """By the name of its folder, each model's config and overrides."""
    sparse = {"lexicon.clusters": 8, "lexicon.groups": 4, "features.cutoff": 12}
    templates = tomllib.loads((CONFIGS / "rich.toml").read_text(encoding="utf-8"))["templates"]
    sparse |= {f"templates.{name}": covering(lines) for name, lines in templates.items()}
    network = {"context.embedding": 8, "context.width": 8, "context.hidden": 8, "context.training.epochs": 30}
    base = {f"overrides.{key}": value for key, value in sparse.items()}
    return {
        "paper": ("paper", {"training.iterations": 20}),
        "rich": ("rich", sparse),
        "calibrated": ("rich", sparse),
        "context": ("context", sparse | network),
        "context-pretrained": ("context", sparse | network | {"context.encoder": encoder}),
        "reranker": ("reranker", base | {"words.clusters": 8, "words.groups": 4, "features.named": 5}),
        "span": ("span", {"encoder.name": encoder, "encoder.rate": 3e-3, "hidden": 16, "training.epochs": 40}),
        "collins": ("collins", {}),
        "spatter": ("spatter", {}),
    }


def make_model(folder, config, overrides):
    trees, dev = mxtorch.read_trees(EXAMPLES / "train.ptb"), list(mxtorch.read_trees(EXAMPLES / "dev.ptb"))
    calibrated = folder.name == "calibrated"
    parser = mxtorch.train(config, trees, dev=dev if calibrated else None, overrides=overrides, device="cpu")
    parser.save(folder / "model")
    sentences = [tree.tokens for tree in dev] + [text.split() for text in UNSEEN]
    records = []
    for parse in mxtorch.load(folder / "model", device="cpu").parse_many(sentences, confidence=calibrated):
        record = {"tokens": parse.tokens, "tree": str(parse), "log_prob": parse.log_prob}
        if calibrated:
            record |= {"confidences": [span.confidence for span in parse.spans], "expected_f1": parse.expected_f1}
        records.append(released.steady(record))
    (folder / "parses.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records), encoding="utf-8")


def cli(*arguments):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO())) as out, redirect_stderr(io.StringIO()) as err:
        status = released.run_script("mxtorch", *arguments)
    out.flush()
    return status, out.buffer.getvalue().decode(), err.getvalue()


@contextmanager
def among_inputs():
    """Paths are stored as they were given, and must not be those of one machine."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copytree(RELEASED / "inputs", ".", dirs_exist_ok=True)
        yield


def make_inputs():
    few = (EXAMPLES / "train.ptb").read_text().splitlines()[::10]
    texts = {
        "dev.ptb": (EXAMPLES / "dev.ptb").read_text(),
        "few.ptb": "\n".join(few) + "\n",
        "trees.csv": "gold\n" + "".join(f'"{tree}"\n' for tree in few),
        "lines.txt": "The dog barked.\n\nJohn didn't sleep.\n",
        "tokens.txt": "The cat slept .\n",
        "tagged.txt": "The/DT dog_NN barked/VBD\n",
        "rows.csv": "id,text\n007,The dog barked.\n",
        "rows.tsv": "id\ttext\n007\tThe dog barked.\n",
        "rows.jsonl": '{"id": 1, "text": ["Dogs", "bark"]}\n{"id": 2, "text": null}\n{"id": 3, "text": {"a": 1}}\n',
        "raw.mrg": "( (S (NP-SBJ-1 (NNS Dogs))\n  (VP (VBP bark) (NP (-NONE- *-1)))) )\n( (NP the dog) )\n",
        "masc.mrg": "( (S (NP (PRP It)) (VP (VBZ RSQUOs) (CODE <b>) (NP (NN and$$or)))) )\n",
        "raw.psd": "( (IP-MAT (NP-SBJ (PRO-N Hann-hann)) (VBDI svaf-sofa)) (ID 1.1))\n",
        "evalb.prm": "LABELED 1\nCUTOFF_LEN 6\nDELETE_LABEL TOP\nDELETE_LABEL .\nEQ_LABEL ADVP PRT\n",
        "verify.toml": 'extends = "paper"\ntraining.iterations = 2\nfeatures.cutoff = 1\n',
    }
    (RELEASED / "inputs").mkdir(parents=True)
    with chdir(RELEASED / "inputs"):
        for name, text in texts.items():
            Path(name).write_text(text, encoding="utf-8")
        Path("cp1251.txt").write_text("Кот slept.\n", encoding="cp1251")
        pq.write_table(ROWS, "rows.parquet")
        tiny.bert("tiny-bert")
        sentences = [tree.tokens for tree in mxtorch.read_trees("dev.ptb")]
        parses = list(mxtorch.train("paper", mxtorch.read_trees("few.ptb")).parse_many(sentences, nbest=2))
        rows = [
            {"tree": str(parse), "fallback": parse.fallback, "nbest": [{"tree": str(each)} for each in parse.nbest]}
            for parse in parses
        ]
        Path("guess.ptb").write_text("".join(f"{parse}\n" for parse in parses))
        Path("guess.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


def surface():
    from mxtorch.integrations.spacy import register_attributes

    members = {
        name: [member for member in vars(kind) if not member.startswith("_")]
        for name in mxtorch.__all__
        if isinstance(kind := getattr(mxtorch, name), type)
    }
    # Of the classes, users construct only these two: the others take private types.
    names = ["Span", "Tree", *(name for name in mxtorch.__all__ if name not in members)]
    names += [f"{name}.{member}" for name in members for member in members[name]]
    functions = {f"mxtorch:{name}": attrgetter(name)(mxtorch) for name in names}
    functions["mxtorch.integrations.datasets:parse_dataset"] = parse_dataset
    functions["mxtorch.integrations.ray:BatchParser"] = BatchParser
    functions["mxtorch.integrations.ray:portable"] = portable
    functions["mxtorch.integrations.spacy:register_attributes"] = register_attributes
    commands = sorted({line.split()[0] for _, line in released.COMMANDS.values()})
    models = sorted(path.parent for path in EXAMPLES.with_name("models").glob("*/model.json"))
    configs = sorted(path.stem for path in CONFIGS.glob("*.toml"))
    return {
        "names": mxtorch.__all__,
        "members": members,
        "signatures": {name: released.describe_signature(each) for name, each in functions.items() if callable(each)},
        "flags": {command: released.flags_in(cli(command, "--help")[1]) for command in commands},
        "models": {folder.name: list(description(folder)["config"]["search"]) for folder in models},
        "configs": {name: list(small_model(name)["config"].get("search", ["default"])) for name in configs},
    }


def description(folder):
    return json.loads(Path(folder, "model.json").read_bytes())


def small_model(config):
    """The description of a model trained with this bundled config."""
    mxtorch.train(config, mxtorch.read_trees("few.ptb"), overrides=SMALL[config]).save(config)
    return description(config)


def commands():
    results = {}
    for name in released.COMMANDS:
        with among_inputs():
            results[name] = released.run_command(cli, name)
        assert results[name], name
    return results


def keys():
    """Every key of each system, from the config that a model stores in full. Those with no default are given values."""
    unset = {"variance": 9.0, "device_memory": 1.5, "gap": 11.0, "beam": 7, "cache": "lists"}
    found = {}
    for config in ("context", "reranker", "span", "collins", "spatter"):
        flat = released.flattened(small_model(config)["config"])
        found[config] = {key: unset[key.split(".")[-1]] if value is None else value for key, value in flat.items()}
    return found


def pickles():
    calibrated, gold = mxtorch.load(MODELS / "calibrated" / "model"), list(mxtorch.read_trees("dev.ptb"))
    fresh, used = (calibrated.parse_text(f"Hi. {SENTENCE}", nbest=2, confidence=True)[1] for _ in range(2))
    released.describe_parse(used)  # which fills its caches
    objects = {
        "parser-english": mxtorch.load("english"),
        "parser-english-context": mxtorch.load("english-context", device="cpu"),
        "parser-trained": mxtorch.train("paper", mxtorch.read_trees("few.ptb"), dev=gold, overrides=SMALL["paper"]),
        "parser-portable": portable(calibrated, device="cpu"),
        "batch-parser": BatchParser(model=portable(calibrated), nbest=2, confidence=True, skip_errors=True),
        "parse-fresh": fresh,
        "parse-used": used,
        "parse-empty": calibrated.parse(""),
        "span": used.spans[1],
        "tree": mxtorch.Tree("NP", [mxtorch.Tree("NN", word="f(x) é"), gold[0].children[0]]),
        "phrase": gold[1].phrases("VP")[0],
        "scores": mxtorch.evaluate(gold, mxtorch.read_trees("guess.ptb")),
    }
    try:
        list(mxtorch.read_trees("raw.mrg"))
    except mxtorch.MxtorchError as error:
        objects["error"] = error
    (RELEASED / "pickles").mkdir(exist_ok=True)
    for name, each in objects.items():
        (RELEASED / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(each))
    return {name: released.PICKLES[name](each) for name, each in objects.items()}


class Interrupter(logging.Handler):
    """Presses Ctrl-C at the first message after a checkpoint with `key` is written."""

    def __init__(self, key):
        super().__init__()
        self.key = key

    def emit(self, record):
        written = list(Path("out.checkpoint").rglob("model.json"))
        # A reranker goes on until its base and one fold are done, and the next fold is half done.
        enough = len(written) in (1, 4)
        if enough and any(self.key in json.loads(path.read_bytes()) for path in written):
            raise KeyboardInterrupt


def checkpoints():
    results, log = {}, logging.getLogger("mxtorch")
    for config, key in released.CHECKPOINTS.items():
        with among_inputs():
            command = released.training_command(config)
            log.addHandler(interrupter := Interrupter(key))
            assert cli(*command)[0] == 130, config
            log.removeHandler(interrupter)
            shutil.copytree("out.checkpoint", RELEASED / "checkpoints" / config)
            assert cli(*command)[0] == 0, config  # the result to expect is that of an unbroken run
            results[config] = released.describe_training(mxtorch.load("out"), list(mxtorch.read_trees("few.ptb"))[:6])
    return results


def spacy():
    import spacy
    from spacy.tokens import DocBin

    shutil.copytree(MODELS / "calibrated" / "model", "calibrated")
    nlp = spacy.blank("xx")
    component = nlp.add_pipe("mxtorch", config={"model": "calibrated", "device": "cpu", "search": "paper", "beam": 5})
    doc = nlp(f"{SENTENCE} John slept.")
    (RELEASED / "spacy").mkdir(exist_ok=True)
    nlp.to_disk(RELEASED / "spacy" / "pipeline")
    DocBin(docs=[doc]).to_disk(RELEASED / "spacy" / "docs.spacy")
    (RELEASED / "spacy" / "component.pickle").write_bytes(pickle.dumps(component))
    return {"text": doc.text, "doc": released.describe_doc(doc)}


def to_json(value, depth=2):
    """A line for each entry, down to `depth`."""
    if not (depth and isinstance(value, dict)):
        return json.dumps(value)
    entries = ",\n".join(f"{json.dumps(key)}: {to_json(item, depth - 1)}" for key, item in value.items())
    return "{\n " + entries.replace("\n", "\n ") + "\n}"


def main():
    if not (RELEASED / "inputs").exists():
        make_inputs()
    with among_inputs():
        models = MODELS.with_name(str(small_model("paper")["mxtorch_format"]))
        for name, (config, overrides) in configs("tiny-bert").items():
            if not (models / name).exists():
                make_model(models / name, config, overrides)
    if not (RELEASED / "configs").exists():
        shutil.copytree(CONFIGS, RELEASED / "configs")
    for record in (surface, commands, keys, pickles, checkpoints, spacy):
        if not (path := RELEASED / f"{record.__name__}.json").exists():
            with among_inputs():
                path.write_text(to_json(record()) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
