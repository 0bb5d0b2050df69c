"""The optimizers of the four models, and how several ranks share their work.

GIS needs only sums over events, so each rank keeps the events that it replayed, and all fit all four models. A step of
AdaGrad is too small to share, but the models are independent, so each is fitted by one rank, which gets its events.
Either way an event is held once, and the computation is that of a single process.
"""

import logging
from collections.abc import Mapping
from typing import TypeVar

from torch import Tensor

from mxtorch.maxent.adagrad import AdaGrad
from mxtorch.maxent.events import Sample, new_layer
from mxtorch.maxent.gis import GIS
from mxtorch.maxent.index import PredicateIndex
from mxtorch.maxent.layer import MaxentLayer
from mxtorch.parsers.ratnaparkhi.config import FeatureSettings, RatnaparkhiSettings
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.runtime.distributed import ALONE, ProcessGroup

T = TypeVar("T")
Tensors = Mapping[str, Tensor]
Samples = Mapping[str, tuple[PredicateIndex, Sample]]

log = logging.getLogger("mxtorch")

_ROW_COST = 20  # of reaching a predicate's row of weights, in actions


class Optimizers:
    """`weights` below are always those of this rank's own models, by procedure."""

    def __init__(self, settings: RatnaparkhiSettings, samples: Samples, group: ProcessGroup) -> None:
        self._group, store = group, samples["tag"][1].store
        self._dealt_among = group if settings.training.optimizer == "adagrad" else ALONE
        events = {name: sum(group.gather(sample.size)) for name, (_, sample) in samples.items()}
        if self._dealt_among.size > 1:
            samples = _deal(settings, samples, events, group)
        self._own = {name: _optimizer(settings, *samples[name]) for name in samples}
        self._layers = {name: optimizer.layer for name, optimizer in self._own.items()}
        features = self._of_all({name: len(layer.features) for name, layer in self._layers.items()})
        for name in PROCEDURES:
            log.info("%-5s %9d events %9d features", name.upper(), events[name], features[name])
        sizes = group.gather(store.size)
        log.info("The events take %s GB", " + ".join(f"{size / 1e9:.2f}" for size in sizes))

    def step(self) -> float:
        """One iteration. Returns the log-likelihood of all the samples."""
        return sum(self._group.gather(sum(optimizer.step() for optimizer in self._own.values())))

    def weights(self) -> Tensors:
        return {name: optimizer.feature_weights() for name, optimizer in self._own.items()}

    def state(self, kept: Tensors) -> dict[str, Tensors]:
        """For a checkpoint: the state of every rank's optimizers, and the weights that they have `kept`."""
        states = self._of_all({name: _on_host(optimizer.state_dict()) for name, optimizer in self._own.items()})
        return {"kept": self._of_all(_on_host(kept)), **states}

    def load(self, state: Mapping[str, Tensors]) -> Tensors:
        """The inverse of `state`, which any number of ranks may have written. Returns the kept weights."""
        for name, optimizer in self._own.items():
            optimizer.load_state_dict(state[name])
        return {name: state["kept"][name].to(layer.features.device) for name, layer in self._layers.items()}

    def finish(self) -> None:
        """Let go of the events. Only `install` is left to do."""
        self._own.clear()

    def install(self, parser: RatnaparkhiParser, weights: Tensors) -> None:
        """Give `parser` these weights and the other ranks', as they will be stored."""
        features = parser.settings.features
        own = {name: _as_stored(name, layer, weights[name], features) for name, layer in self._layers.items()}
        packed = self._of_all({name: _on_host(layer.pack()) for name, layer in own.items()})
        for name in PROCEDURES:
            layer = own[name] if name in own else MaxentLayer.unpack(packed[name], len(parser.grammar.actions[name]))
            parser.set_layer(name, layer.to(parser.device))

    def _of_all(self, own: Mapping[str, T]) -> dict[str, T]:
        return {name: value for values in self._dealt_among.gather(own) for name, value in values.items()}


def _optimizer(settings: RatnaparkhiSettings, index: PredicateIndex, sample: Sample) -> GIS | AdaGrad:
    layer, config = new_layer(index, sample, settings.features.cutoff, settings.features.counted), settings.training
    if config.optimizer == "gis":
        return GIS(layer, sample, correction=config.correction, variance=config.variance)
    return AdaGrad(
        layer,
        sample,
        lr=config.lr,
        batch_size=config.batch_size,
        variance=config.variance,
        average=config.average,
        seed=config.seed,
    )


def _deal(settings: RatnaparkhiSettings, samples: Samples, events: Mapping[str, int], group: ProcessGroup) -> Samples:
    """This rank's samples, whole. The costliest goes first, each to the rank with least to do so far."""
    costs = {
        name: events[name] * len(settings.templates_of(name)) * (sample.actions + _ROW_COST)
        for name, (_, sample) in samples.items()
    }
    loads, own = [0] * group.size, {}
    for name in sorted(costs, key=lambda name: -costs[name]):
        rank = loads.index(min(loads))
        loads[rank] += costs[name]
        index, sample = samples[name]
        whole = sample.handed_to(rank)
        if rank == group.rank:
            own[name] = index, whole
    return own


def _as_stored(name: str, layer: MaxentLayer, weights: Tensor, features: FeatureSettings) -> MaxentLayer:
    """`layer` with these weights, tempered, rounded and pruned."""
    temperature = dict[str, float](features.temperature.items()).get(name, 1)
    tempered = weights / temperature
    return layer.pruned(tempered.half() if features.half else tempered, features.prune / temperature)


def _on_host(tensors: Tensors) -> Tensors:
    return {name: tensor.cpu() for name, tensor in tensors.items()}
