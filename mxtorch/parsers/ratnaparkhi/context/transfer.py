"""Fine-tuning a context model on other trees, whose new words, tags and labels it takes on.

The network, the lexicon's counts and the word classes carry over. The predicates are fitted anew, since their keys
are hashes of the grammar's numbers, which a new tag changes.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mxtorch.core.system import TrainJob
from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import Lexicon
from mxtorch.parsers.ratnaparkhi.config import RatnaparkhiSettings
from mxtorch.parsers.ratnaparkhi.context.config import ContextSettings
from mxtorch.parsers.ratnaparkhi.context.network import Context, Head
from mxtorch.parsers.ratnaparkhi.context.train import add_context, common_keys, fetch_vectors, new_context
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.sample import DerivedSentence, tag_numbers
from mxtorch.parsers.ratnaparkhi.train import (
    NAME_FIELDS,
    check_config,
    derive_all,
    derive_silver,
    grammar_of,
    sizes_of,
    train_predicates,
)
from mxtorch.runtime.config import Table, read_config
from mxtorch.runtime.storage import ModelState
from mxtorch.text.spelling import normalise_tokens
from mxtorch.trees.heads import choose_head_rules

FINE_TUNING = {"epochs": 8, "batch_size": 400, "lr": 5e-4, "warmup": 0.1, "weight_decay": 0.01}
"""The keys of `[context.training]`, where the config has none."""

_SHAPE_KEYS = (*PROCEDURES, "encoder", "inputs", "embedding", "width", "layers", "hidden")


def fine_tuning_config(initial: ModelState, config: Table, overrides: Mapping[str, Any] | None, name: str) -> Table:
    """The config of the model `name`, with `config`'s `[context.training]` and `context.vectors`. Credits add up."""
    own = initial.description.get("config", {})
    if initial.description.get("system") != "ratnaparkhi" or not own.get("context"):
        raise MxtorchError(f"{name}: not a context model; start from one, such as english or english-large")
    given = config.get("context")
    training = given.get("training", FINE_TUNING) if isinstance(given, Mapping) else FINE_TUNING
    vectors = given.get("vectors") if isinstance(given, Mapping) else None  # the model's are in its embeddings
    table = read_config({**own, "context": {**own["context"], "training": training, "vectors": vectors}}, overrides)
    before, after = check_config(own, name), check_config(table, "config")
    if changed := _changed_shapes(before, after):
        raise MxtorchError(f"{changed[0]} is fixed by the model {name}, from which training starts; leave it as it is")
    return table | {"credits": list(dict.fromkeys([*before.credits, *config.get("credits", []), *after.credits]))}


def _changed_shapes(before: RatnaparkhiSettings, after: RatnaparkhiSettings) -> list[str]:
    def shapes(settings: RatnaparkhiSettings) -> dict[str, object]:
        frozen = settings.context and settings.context.frozen
        of_keys = {f"context.{key}": getattr(settings.context, key, None) for key in _SHAPE_KEYS}
        return of_keys | {"context.frozen.layers": frozen and frozen.layers}

    return [key for key, value in shapes(before).items() if shapes(after)[key] != value]


def fine_tune(initial: RatnaparkhiParser, job: TrainJob) -> RatnaparkhiParser:
    """Train on from `initial`, which is used up. The job's config is a `fine_tuning_config`."""
    settings, sentences = check_config(job.config, "config"), derive_all(job.trees, job.group)
    assert settings.context
    fetch_vectors(settings.context)
    silver = derive_silver(settings, job)
    grammar = _extended_grammar(initial.grammar, grammar_of(sentences, silver, {}), job)
    data = {key: size for key, size in initial.data.items() if isinstance(size, int)}
    data |= {key: size + data.get(key, 0) for key, size in sizes_of(sentences, silver).items()}
    lexicon = _extended_lexicon(initial.lexicon, settings, grammar, sentences + silver.sample())
    parser = RatnaparkhiParser(settings, grammar, lexicon, {**data, "credits": settings.credits}).to(job.device)
    parser = train_predicates(parser, sentences, silver, job)
    add_context(parser, partial(_extended_context, initial, settings.context, grammar), sentences, silver, job)
    return parser


def _extended_grammar(old: Grammar, new: Grammar, job: TrainJob) -> Grammar:
    """New names come after the old, so that tags and actions keep their numbers."""
    names = {field: list(dict.fromkeys([*getattr(old, field), *getattr(new, field)])) for field in NAME_FIELDS}
    rules = old.head_rules
    if added := set(new.labels) - set(old.labels):
        inferred = choose_head_rules("infer", job.trees).rules
        rules = {label: rule for label, rule in inferred.items() if label in added} | rules
    return Grammar(**names, unary_limit=max(old.unary_limit, new.unary_limit), head_rules=rules)


def _extended_lexicon(
    old: Lexicon, settings: RatnaparkhiSettings, grammar: Grammar, sentences: Sequence[DerivedSentence]
) -> Lexicon:
    """The counts of both treebanks. A new word has no class."""
    text = list(chain.from_iterable(normalise_tokens(each.tokens) for each in sentences))
    words = list(dict.fromkeys([*old.words, *text]))
    rows = {word: row for row, word in enumerate(words, 1)}
    counts = np.zeros((1 + len(words), len(grammar.tags)), np.int32)
    counts[: len(old.counts), : old.counts.shape[1]] = old.counts
    np.add.at(counts, (np.array([rows[word] for word in text]), tag_numbers(grammar, sentences)), 1)
    classes = np.zeros((1 + len({word.lower() for word in words}), old.classes.shape[1]), np.int32)
    classes[: len(old.classes)] = old.classes
    return Lexicon(settings.lexicon, words, counts, classes)


@torch.no_grad()
def _extended_context(
    initial: RatnaparkhiParser, settings: ContextSettings, grammar: Grammar, seen: Sequence[Tensor]
) -> Context:
    """A network with the weights of `initial`'s. A new input value starts with the embedding of an unknown one."""
    old = initial.context
    assert old
    index, common = old.encoder.index, common_keys(settings, seen)
    added = common[~index.knows(index(common))]
    new = new_context(settings, grammar, old.encoder.pretrained, torch.cat([index.keys, added]))

    inputs = torch.stack([torch.isin(added, column) for column in seen]).int().argmax(0)
    rows = [torch.arange(index.rows - 1), index.rows + inputs, torch.arange(len(settings.inputs) + 1) + index.rows - 1]
    weights = old.state_dict() | dict(new.named_buffers())
    weights["encoder.recurrent.embeddings"] = old.encoder.recurrent.embeddings[torch.cat(rows)]
    symbols = [*range(1 + len(initial.grammar.tags)), *map(grammar.label_symbols.__getitem__, initial.grammar.labels)]
    for name in PROCEDURES:
        is_symbol = [atom.path[-1] == "label" for atom in settings.atoms_of(name)[1]]
        resized = _extended_head(old.head(name), new.head(name), is_symbol, symbols)
        weights |= {f"heads.{name}.{key}": tensor for key, tensor in resized.items()}
    new.load_state_dict({key: weights[key] for key in new.state_dict()})
    if pretrained := new.encoder.pretrained:
        pretrained.set_dropout(settings.frozen.dropout if settings.frozen else settings.encoder_dropout)
    return new


def _extended_head(old: Head, new: Head, is_symbol: Sequence[bool], symbols: Sequence[int]) -> dict[str, Tensor]:
    """The weights whose shapes depend on the grammar. `symbols` holds the new number of each old symbol."""
    before, after = (head.labels.unflatten(0, (-1, head.values)) for head in (old, new))  # [L, values, U]
    labels = before[:, -1:].expand_as(after).clone()  # a new value starts as a label that was dropped in training
    for column, renumbered in enumerate(is_symbol):
        places = list(symbols if renumbered else range(old.values - 1))
        labels[column, places] = before[column, : len(places)]
    # A new action starts as the mean of the others, most of which are improbable in any one state.
    outputs = {f"output.{name}": weight for name, weight in old.output.named_parameters()}
    added = new.output.out_features - old.output.out_features
    extended = {name: torch.cat([each, each.mean(0).expand(added, *each.shape[1:])]) for name, each in outputs.items()}
    return extended | {"labels": labels.flatten(0, 1)}
