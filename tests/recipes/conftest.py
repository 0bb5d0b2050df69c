import sys
from pathlib import Path

import pytest

# The recipes are scripts, not a package: they import each other by name, as when one of them is run.
sys.path.insert(0, str(Path(__file__).parents[2] / "recipes"))

FILES = {"masc": "fiction/story.mrg", "gum": "GUM_news_dogs.ptb", "craft": "1.tree"}


@pytest.fixture
def treebanks(tmp_path, train_trees, dev_trees):
    for corpus, name in FILES.items():
        for split, trees in (("train", train_trees[:20]), ("dev", dev_trees[:4])):
            path = tmp_path / corpus / split / name
            path.parent.mkdir(parents=True)
            path.write_text("\n".join(f"(CAPTION {tree.children[0]})" for tree in trees))
    return tmp_path
