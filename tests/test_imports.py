"""The layers of the package, and what each may import."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mxtorch

PACKAGE = Path(mxtorch.__file__).parent
WITHOUT_TORCH = ["errors", "models", "text", "io", "trees", "treebanks", "evaluation"]
LAYERS = [
    *WITHOUT_TORCH,
    *("runtime", "maxent", "neural", "features", "core", "parsers", "diagnostics", "api"),
    *("pipeline", "integrations", "cli", "reranker", "__main__"),
]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def layer_of(module):
    return module.parts[0].removesuffix(".py")


def imported_layers(module):
    """Those inside functions too. A public name, taken from the package itself, is no layer."""
    names = []
    for node in ast.walk(ast.parse((PACKAGE / module).read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), ".".join(["mxtorch", *module.parent.parts]))
            names += [f"{source}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("mxtorch.")}


def test_a_package_imports_only_from_those_above_it():
    upward = {str(each): imported_layers(each) - set(LAYERS[: LAYERS.index(layer_of(each)) + 1]) for each in MODULES}
    assert {module: layers for module, layers in upward.items() if layers} == {}
    assert {"core", "parsers"} <= imported_layers(Path("api.py"))


@pytest.mark.parametrize("layer", ["maxent", "neural"])
def test_the_models_know_no_trees(layer):
    used = set().union(*(imported_layers(module) for module in MODULES if layer_of(module) == layer))
    assert not used & {"trees", "treebanks", "evaluation"}


LIGHT = [each for each in MODULES if layer_of(each) in WITHOUT_TORCH and each.stem != "__init__"]
HELP = """
from contextlib import suppress
from mxtorch.cli.main import COMMANDS, main
for command in [[], *([command] for command in COMMANDS)]:
    with suppress(SystemExit):
        main([*command, "--help"])
"""


@pytest.mark.parametrize(
    "code",
    [
        "import mxtorch.models, " + ", ".join(".".join(["mxtorch", *module.with_suffix("").parts]) for module in LIGHT),
        "from mxtorch import Match, MxtorchError, Scores, Tree, evaluate, read_trees",
        HELP,
    ],
    ids=["the first layers", "their public names", "help"],
)
def test_torch_is_not_imported(python, code):
    result = python("-c", f"{code}\nimport sys\nassert 'torch' not in sys.modules")
    assert result.returncode == 0, result.stderr
