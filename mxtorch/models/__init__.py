"""The bundled models, each in a folder beside this file. docs/models.md has their cards."""

from pathlib import Path

DESCRIPTIONS = {
    "english": "the default: predicates alone, and the fastest",
    "english-context": "predicates and a small LSTM encoder",
}


def bundled_models() -> dict[str, Path]:
    """Each bundled model's folder, by its name."""
    return {path.parent.name: path.parent for path in sorted(Path(__file__).parent.glob("*/model.json"))}
