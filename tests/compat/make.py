"""Store a tiny model of each kind in the current format, and what it parses: `python -m tests.compat.make`.

It makes only those that are missing. A released one is never made again, since it stands for users' models.
"""

import json
import tempfile
from contextlib import chdir
from pathlib import Path

import mxtorch
from mxtorch.runtime.config import read_config
from mxtorch.runtime.storage import FORMAT
from tests.neural import tiny

EXAMPLES = Path(mxtorch.__file__).with_name("examples")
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
    sparse |= {f"templates.{name}": covering(lines) for name, lines in read_config("rich")["templates"].items()}
    network = {"context.embedding": 8, "context.width": 8, "context.hidden": 8, "context.training.epochs": 30}
    base = {f"overrides.{key}": value for key, value in sparse.items()}
    return {
        "rich": ("rich", sparse),
        "context": ("context", sparse | network),
        "context-pretrained": ("context", sparse | network | {"context.encoder": encoder}),
        "reranker": ("reranker", base | {"words.clusters": 8, "words.groups": 4, "features.named": 5}),
        "span": ("span", {"encoder.name": encoder, "encoder.rate": 3e-3, "hidden": 16, "training.epochs": 40}),
        "collins": ("collins", {}),
        "spatter": ("spatter", {}),
    }


def make(folder, config, overrides):
    trees = mxtorch.read_trees(EXAMPLES / "train.ptb")
    mxtorch.train(config, trees, overrides=overrides, device="cpu").save(folder / "model")
    sentences = [tree.tokens for tree in mxtorch.read_trees(EXAMPLES / "dev.ptb")] + [text.split() for text in UNSEEN]
    records = [
        {"tokens": parse.tokens, "tree": str(parse), "log_prob": parse.log_prob and round(parse.log_prob, 5)}
        for parse in mxtorch.load(folder / "model", device="cpu").parse_many(sentences)
    ]
    (folder / "parses.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records), encoding="utf-8")


if __name__ == "__main__":
    # The encoder's folder is stored as its name, which must not be a path of this machine.
    here = Path(__file__).resolve().with_name("formats") / str(FORMAT)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name, (config, overrides) in configs(tiny.bert("tiny-bert")).items():
            if not (here / name).exists():
                make(here / name, config, overrides)
