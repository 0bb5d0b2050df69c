"""The bundled models, each in a folder beside this file. docs/models.md has their cards."""

from pathlib import Path

DESCRIPTIONS = {
    "english": "the default: predicates and a small LSTM encoder",
    "english-large": "the most accurate: it reads RoBERTa, which is downloaded at its first use",
    "english-sparse": "the fastest: predicates alone",
}

ALIASES = {"english-context": "english"}
"""Other names, which earlier releases gave to a model."""


def bundled_models() -> dict[str, Path]:
    """Each bundled model's folder, by its name; and then by each alias."""
    folders = [path.parent for path in Path(__file__).parent.glob("*/model.json")]
    named = {folder.name: folder for folder in sorted(folders)}
    return named | {alias: named[name] for alias, name in ALIASES.items() if name in named}
