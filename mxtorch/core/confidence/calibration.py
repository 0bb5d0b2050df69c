"""The logistic model from a bracket's evidence to the probability that it is right, and its place in model.json."""

import math
from collections.abc import Collection, Mapping, Sequence
from operator import mul
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from mxtorch.core.confidence.evidence import Features
from mxtorch.core.config import Section, validate
from mxtorch.core.folder import Stored
from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options, System
from mxtorch.errors import MxtorchError

_KEY = "calibration"
_FACTORS = ("length", "sentence_length", "surprise")  # of the products among the `Features`

_Weight = Annotated[float, Meta(ge=-1e6, le=1e6)]


class Calibration(Section, frozen=True):
    search: str  # the preset whose lists are the evidence
    nbest: Annotated[int, Meta(ge=1, le=10_000)]
    temperature: Annotated[float, Meta(gt=0, le=1e6)]
    weights: dict[str, _Weight]  # of the `Features`
    labels: dict[str, _Weight]  # one that dev lacked has weight 0
    gold_ratio: Annotated[float, Meta(ge=0, le=1e6)]  # gold brackets for each predicted one
    sentences: int  # that it was fitted on

    def __post_init__(self) -> None:
        if self.weights.keys() != set(Features._fields):
            raise MxtorchError(f"the weights must be those of {', '.join(Features._fields)}")

    def probability(self, label: str, features: Features) -> float:
        weights = self.weights
        logit = self.labels.get(label, 0.0) + sum(map(mul, map(weights.get, Features._fields), features))
        # On text far harder than dev, the products would have agreement count against a bracket. It counts for nothing.
        slope = weights["share"] + sum(weights[f"share_by_{name}"] * getattr(features, name) for name in _FACTORS)
        logit -= min(slope, 0) * features.share
        return (1 + math.tanh(logit / 2)) / 2  # the logistic function, in a form that cannot overflow

    def added_to(self, stored: Stored) -> Stored:
        return stored._replace(description={**stored.description, _KEY: msgspec.to_builtins(self)})


class Calibrated:
    """A system together with its calibration, which so goes wherever the system is stored. Implements `System`."""

    def __init__(self, system: System, calibration: Calibration) -> None:
        self.system, self.calibration = system, calibration

    @property
    def searches(self) -> Collection[str]:
        return self.system.searches

    @property
    def tags(self) -> Collection[str]:
        return self.system.tags

    def batch_words(self, options: Options) -> int:
        return self.system.batch_words(options)

    def parse(
        self, sentences: Sequence[Sequence[str]], tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        return self.system.parse(sentences, tags, options)

    def store(self) -> Stored:
        return self.calibration.added_to(self.system.store())


def with_stored_calibration(system: System, description: Mapping[str, Any]) -> System:
    """`system`, with the calibration that its stored `description` holds, if any."""
    if description.get(_KEY) is None:
        return system
    calibration = validate(description[_KEY], Calibration, _KEY)
    if calibration.search not in system.searches:
        raise MxtorchError(f"{_KEY}: the model has no search {calibration.search!r}")
    return Calibrated(system, calibration)
