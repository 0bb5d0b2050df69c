"""The search with its kernels, none of which is trusted until it has agreed with torch on this very device."""

from __future__ import annotations

import copy
import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from functools import cache, partial
from importlib.util import find_spec
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import torch
from torch import Tensor, nn

from mxtorch.errors import MxtorchError, is_out_of_memory
from mxtorch.parsers.ratnaparkhi.config import SearchSettings
from mxtorch.parsers.ratnaparkhi.context.network import DenseLayer
from mxtorch.parsers.ratnaparkhi.features import Scorer, SparseLayer
from mxtorch.parsers.ratnaparkhi.search import Beam, Derivations, search
from mxtorch.parsers.ratnaparkhi.transitions import Procedure

T = TypeVar("T")

TOLERANCE = 1e-3
"""For the log-probability of an action. Float32 sums in another order differ by about a hundredth of it."""

# The first states of a pass are mostly zeros, and a small batch fills only one program.
_CHECKED_LAUNCHES, _CHECKED_STATES = 8, 256


def has_kernels(device: torch.device) -> bool:
    """Whether `fused_search` is for this device. Torch's CUDA build for Linux comes with Triton."""
    return device.type == "cuda" and _has_triton()


def fused_search(
    procedures: Sequence[Procedure], beam: Beam, scorer: Scorer, settings: SearchSettings, nbest: int
) -> Derivations:
    """`search`, with one launch to score a step's hypotheses and one to advance them."""
    device = beam.state.device
    with torch.cuda.device(device) if device.type == "cuda" else nullcontext():  # Triton launches on the current one
        return search(list(map(_fused, procedures)), beam, partial(_score, scorer), settings, nbest)


class Guard:
    """Runs kernels, at first beside torch. After one failure, this process uses torch alone."""

    def __init__(self, checks: bool = True) -> None:
        self.checks = checks
        self.failure: str | None = None
        self._lock = threading.Lock()
        self._checked: WeakKeyDictionary[nn.Module, defaultdict[Hashable, list[int]]] = WeakKeyDictionary()

    def sizes(self, procedure: Procedure, *variant: Hashable) -> list[int]:
        """The number of states in each checked launch of a kernel. `variant` tells a procedure's kernels apart."""
        key = procedure.name, procedure.parts, procedure.masks.device, *variant
        return self._checked.setdefault(procedure.tables, defaultdict(list))[key]

    def run(
        self,
        name: str,
        sizes: list[int],
        states: int,
        kernel: Callable[[], Tensor],
        plain: Callable[[], Tensor],
        written: Callable[[], list[Tensor]] = list,
    ) -> Tensor:
        """What `kernel` gives, if it works, and else what `plain` does. `written` copies whatever else they change."""
        if self.failure:
            return plain()
        is_new = len(sizes) < _CHECKED_LAUNCHES or sum(sizes) < _CHECKED_STATES
        expected = [plain(), *written()] if self.checks and is_new else None
        try:
            result = kernel()
            if expected is None:
                return result
            if all(map(_agree, [result, *written()], expected)):
                sizes.append(states)
                return result
            self._fail(f"the Triton kernel for {name} disagrees with torch")
        except Exception as error:  # Triton's own, or those of the C compiler and the driver that it calls
            if isinstance(error, MxtorchError) or is_out_of_memory(error):
                raise
            cause = [type(error).__name__, *str(error).strip().splitlines()[-1:]]
            self._fail(f"the Triton kernel for {name} cannot run ({': '.join(cause):.200})")
        return plain()

    def _fail(self, failure: str) -> None:
        with self._lock:
            if not self.failure:
                self.failure = failure
                logging.getLogger("mxtorch").warning(
                    "%s, so the search goes on with torch alone, which is slower; MXTORCH_KERNELS=0 skips the attempt",
                    failure[0].upper() + failure[1:],
                )


guard = Guard()


def _agree(one: Tensor, other: Tensor) -> bool:
    if not one.is_floating_point():
        return torch.equal(one, other)
    return torch.allclose(one, other, rtol=1e-5, atol=TOLERANCE, equal_nan=True)


def _score(scorer: Scorer, procedure: Procedure, state: Tensor) -> Tensor:
    layers = scorer.logits[procedure.name]
    return guard.run(
        f"scoring {procedure.name.upper()}",
        guard.sizes(procedure, *(each.projected.dtype if isinstance(each, DenseLayer) else None for each in layers)),
        state.shape[1],
        kernel=lambda: procedure.constrain(state, _log_probs(layers, procedure, state)),
        plain=lambda: scorer(procedure, state),
    )


def _log_probs(layers: Sequence[object], procedure: Procedure, state: Tensor) -> Tensor:
    """A context network's logits come first, and enter the scoring kernel as part of the mask."""
    from mxtorch.parsers.ratnaparkhi.fused import kernels

    cells, logits, sparse = procedure.arena.cells, None, None
    for layer in layers:
        if isinstance(layer, DenseLayer):
            paths = _tables(layer.head.atoms, state.device, kernels.Paths.of)
            hidden = kernels.first_layer(paths, layer.head, layer.projected, cells, state)
            logits = procedure.mask(state).add_(layer.head.upper_layers(hidden), alpha=layer.weight)
        else:
            assert isinstance(layer, SparseLayer)
            sparse = layer
    if sparse is None:
        assert logits is not None
        return logits.log_softmax(1)
    templates = _tables(sparse.predicates, state.device, kernels.Templates.of)
    masks, situation = (procedure.masks, procedure.situation(state)) if logits is None else (logits, None)
    return kernels.score(templates, sparse.layer, cells, state, masks, situation)


_made: WeakKeyDictionary[nn.Module, dict[torch.device, Any]] = WeakKeyDictionary()


def _tables(module: nn.Module, device: torch.device, make: Callable[[Any], T]) -> T:
    """`make(module)`, once for each device."""
    own = _made.setdefault(module, {})
    if device not in own:
        own[device] = make(module)
    return own[device]


def _fused(procedure: Procedure) -> Procedure:
    """A copy of `procedure` whose `apply` is a kernel."""
    arena, sizes = procedure.arena, guard.sizes(procedure)

    @cache
    def traced() -> Callable[[Tensor, Tensor], Tensor]:
        from mxtorch.parsers.ratnaparkhi.fused.tracing import TracedApply

        return TracedApply(procedure)

    def apply(state: Tensor, action: Tensor) -> Tensor:
        size = arena.size

        def attempt(function: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
            if arena.size > size:  # records of the attempt before, which must not pass for this one's
                arena.cells[size : arena.size], arena.size = -1, size
            return function(state, action)

        return guard.run(
            f"advancing {procedure.name.upper()}",
            sizes,
            len(action),
            kernel=lambda: attempt(traced()),
            plain=lambda: attempt(procedure.apply),
            written=lambda: [arena.cells[size : arena.size].clone()],
        )

    fused: Any = copy.copy(procedure)
    fused.apply = apply
    return fused


@cache
def _has_triton() -> bool:
    """`tl.gather` came with Triton 3.3, and so with torch 2.7."""
    return torch.__version__ >= (2, 7) and find_spec("triton") is not None  # type: ignore[operator]
