"""Store a tiny model of the current format, and what it parses: `python tests/formats/make.py`.

Run it once for each format. A released format's folder is never made again, since it stands for users' models.
"""

import json
import sys
from pathlib import Path

import mxtorch
from mxtorch.core.config import read_config
from mxtorch.core.folder import FORMAT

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


def make(folder):
    config = read_config("rich", {"lexicon.clusters": 8, "lexicon.groups": 4, "features.cutoff": 12})
    config["templates"] = {procedure: covering(lines) for procedure, lines in config["templates"].items()}
    mxtorch.train(config, mxtorch.read_trees(EXAMPLES / "train.ptb"), device="cpu").save(folder / "model")
    sentences = [tree.tokens for tree in mxtorch.read_trees(EXAMPLES / "dev.ptb")] + [text.split() for text in UNSEEN]
    records = [
        {"tokens": parse.tokens, "tree": str(parse), "log_prob": round(parse.log_prob, 5)}
        for parse in mxtorch.load(folder / "model", device="cpu").parse_many(sentences)
    ]
    (folder / "parses.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records), encoding="utf-8")


if __name__ == "__main__":
    folder = Path(__file__).with_name(str(FORMAT))
    if folder.exists():
        sys.exit(f"{folder} exists; remove it first, but only if no release has written format {FORMAT}")
    make(folder)
