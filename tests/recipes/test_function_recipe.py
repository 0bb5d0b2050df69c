import json

from functions import main


def test_the_recipe_stores_a_tagger_with_credits(treebanks):
    for file in treebanks.glob("*/train/**/*.*"):
        file.write_text(file.read_text().replace("(S (NP ", "(S (NP-SBJ-1 "))
    assert main(["--treebanks", str(treebanks), "--out", str(treebanks / "tagger"), "--device", "cpu"]) == 0
    description = json.loads((treebanks / "tagger" / "model.json").read_text())
    assert (description["combinations"], description["data"]["trees"]) == ([[], ["SBJ"]], 60)
    assert "CAPTION" not in description["symbols"]
    assert sum("CC BY" in credit for credit in description["config"]["credits"]) == 3
