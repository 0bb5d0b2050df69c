"""One step of AdamW on a network, in one process or several, and the state that a checkpoint must hold."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Annotated

import torch
from msgspec import Meta
from torch import Tensor, nn

from mxtorch.core.config import Section
from mxtorch.core.distributed import Group

Count = Annotated[int, Meta(ge=1)]
Rate = Annotated[float, Meta(gt=0, le=1)]
Share = Annotated[float, Meta(ge=0, lt=1)]


class FitSettings(Section, frozen=True):
    epochs: Count = 10
    batch: Count = 2000  # the padded size of a step's examples, over all processes
    rate: Rate = 1e-3  # at its peak
    warmup: Share = 0.05  # of the steps, over which the rate rises; it then falls in a line to 0
    decay: Share = 0.01  # AdamW's, of matrices only
    clip: Annotated[float, Meta(gt=0, le=1e30)] = 1.0  # the longest gradient
    average: Share = 0.0  # end with a running mean of the weights, which keeps this much of itself at each step
    checkpoint_every: Count = 500  # steps
    seed: Annotated[int, Meta(ge=0, lt=1 << 32)] = 0


def mixed_precision(device: torch.device) -> AbstractContextManager[object]:
    """16-bit products on CUDA. Elsewhere they are seldom quicker, and nothing changes."""
    if device.type != "cuda":
        return nullcontext()
    return torch.autocast("cuda", torch.float16 if _needs_scaling(device) else torch.bfloat16)


def _needs_scaling(device: torch.device) -> bool:
    """GPUs before Ampere lack bfloat16, and in float16 small gradients would vanish."""
    return device.type == "cuda" and torch.cuda.get_device_capability(device)[0] < 8


class Stepper:
    """Trains the parameters of `model` that want a gradient. A part of it that is in `rates` has that peak rate."""

    def __init__(self, model: nn.Module, how: FitSettings, rates: Mapping[nn.Module, float], group: Group) -> None:
        self._how, self._group = how, group
        self._weights = {name: weight for name, weight in model.named_parameters() if weight.requires_grad}
        self._means = {name: weight.detach().clone() for name, weight in self._weights.items() if how.average}
        self.device = next(iter(self._weights.values())).device
        own = {weight: rate for part, rate in rates.items() for weight in part.parameters()}
        kinds: dict[tuple[float, float], list[Tensor]] = {}
        for weight in self._weights.values():
            kinds.setdefault((own.get(weight, how.rate), how.decay if weight.dim() > 1 else 0), []).append(weight)
        groups = [{"params": weights, "peak": rate, "weight_decay": decay} for (rate, decay), weights in kinds.items()]
        self._adam = torch.optim.AdamW(groups, betas=(0.9, 0.98), fused=self.device.type in ("cpu", "cuda"))
        self._scaler = torch.GradScaler("cuda", enabled=_needs_scaling(self.device))

    def add_gradient(self, loss: Callable[[], Tensor]) -> Tensor:
        with mixed_precision(self.device):
            value = loss()
        self._scaler.scale(value).backward()
        return value.detach()

    def step(self, done: int, steps: int) -> None:
        """Follow the sum of the processes' gradients, with `done` of all `steps` behind."""
        if self._group.size > 1:
            self._sum_gradients()
        rising = round(self._how.warmup * steps)
        for group in self._adam.param_groups:
            group["lr"] = group["peak"] * min((done + 1) / (rising + 1), (steps - done) / max(steps - rising, 1))
        self._scaler.unscale_(self._adam)
        nn.utils.clip_grad_norm_(self._weights.values(), self._how.clip)
        self._scaler.step(self._adam)
        self._scaler.update()
        self._adam.zero_grad()
        for name, mean in self._means.items():  # a plain mean at first, so that the initial weights have no part
            mean.lerp_(self._weights[name].detach(), max(1 - self._how.average, 1 / (done + 1)))

    def _sum_gradients(self) -> None:
        weights = list(self._weights.values())
        self._scaler.scale(weights[0].new_zeros(()))  # starts the scaler in a process that has had no example yet
        flat = torch.cat([(torch.zeros_like(each) if each.grad is None else each.grad).flatten() for each in weights])
        self._group.sum_(flat)
        for weight, gradient in zip(weights, flat.split([each.numel() for each in weights]), strict=True):
            weight.grad = gradient.view_as(weight)

    def swap_means(self) -> None:
        """Exchange the weights with their running means, if there are any."""
        for name, mean in self._means.items():
            self._means[name], self._weights[name].data = self._weights[name].data, mean

    @contextmanager
    def averaged(self) -> Iterator[None]:
        self.swap_means()
        try:
            yield
        finally:
            self.swap_means()

    def state(self) -> tuple[dict[str, Tensor], dict[str, float]]:
        """The tensors and the numbers that `restore` takes."""
        tensors = {f"weight/{name}": weight.detach() for name, weight in self._weights.items()}
        tensors |= {f"mean/{name}": mean for name, mean in self._means.items()}
        for number, moments in self._adam.state_dict()["state"].items():
            tensors |= {f"{kind}/{number}": moment for kind, moment in moments.items()}
        return tensors, self._scaler.state_dict()

    def restore(self, tensors: Mapping[str, Tensor], numbers: dict[str, float]) -> None:
        moments: dict[int, dict[str, Tensor]] = {}
        for key, tensor in tensors.items():
            kind, _, name = key.partition("/")
            if kind in ("weight", "mean"):
                (self._weights[name] if kind == "weight" else self._means[name]).detach().copy_(tensor)
            else:
                moments.setdefault(int(name), {})[kind] = tensor.clone()
        self._adam.load_state_dict(self._adam.state_dict() | {"state": moments})
        if numbers:
            self._scaler.load_state_dict(numbers)
