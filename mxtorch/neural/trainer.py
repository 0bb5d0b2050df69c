"""Training a network by AdamW on minibatches, in one process or several.

A step's examples and its dropout follow from the seed and the step's number, so a checkpoint needs no more than that
number to go on exactly. Processes share each batch, so their number changes the speed and not the method.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Annotated, TypeVar

import torch
from msgspec import Meta
from torch import Tensor, nn

from mxtorch.errors import MxtorchError
from mxtorch.runtime.batching import padded_batches, shuffled_batches
from mxtorch.runtime.config import Count, Rate, Section, Seed, Share
from mxtorch.runtime.distributed import ProcessGroup
from mxtorch.runtime.progress import progress
from mxtorch.runtime.storage import ModelState


class TrainerSettings(Section, frozen=True):
    epochs: Count = 10
    batch_size: Count = 2000  # the padded size of a step's examples, over all processes
    lr: Rate = 1e-3  # at its peak
    warmup: Share = 0.05  # of the steps, over which the learning rate rises; it then decays linearly to 0
    weight_decay: Share = 0.01  # AdamW's, of matrices only
    max_grad_norm: Annotated[float, Meta(gt=0, le=1e30)] = 1.0
    ema_decay: Share = 0.0  # if not 0, end with an exponential moving average of the weights
    cpu_bfloat16: bool = False  # mixed precision on a CPU too, if it has the instructions
    checkpoint_every: Count = 500  # steps
    seed: Seed = 0


def mixed_precision(device: torch.device, cpu_bfloat16: bool = False) -> AbstractContextManager[object]:
    """16-bit products on CUDA, and on a CPU if that is asked and would be quicker."""
    if device.type == "cuda" or (device.type == "cpu" and cpu_bfloat16 and _has_bfloat16()):
        return torch.autocast(device.type, torch.float16 if _needs_scaling(device) else torch.bfloat16)
    return nullcontext()


def _has_bfloat16() -> bool:
    """Whether the CPU has instructions for it. Emulated, it is many times slower than float32."""
    return torch.backends.mkldnn.is_available() and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def _needs_scaling(device: torch.device) -> bool:
    """GPUs before Ampere lack bfloat16, and in float16 small gradients would vanish."""
    return device.type == "cuda" and torch.cuda.get_device_capability(device)[0] < 8


class Trainer:
    """Trains the parameters of `model` that want a gradient. A part of it that is in `rates` has that peak rate."""

    def __init__(
        self, model: nn.Module, config: TrainerSettings, rates: Mapping[nn.Module, float], group: ProcessGroup
    ) -> None:
        self._config, self._group = config, group
        self._weights = {name: weight for name, weight in model.named_parameters() if weight.requires_grad}
        self._means = {name: weight.detach().clone() for name, weight in self._weights.items() if config.ema_decay}
        self.device = next(iter(self._weights.values())).device
        own = {weight: rate for part, rate in rates.items() for weight in part.parameters()}
        kinds: dict[tuple[float, float], list[Tensor]] = {}
        for weight in self._weights.values():
            kinds.setdefault((own.get(weight, config.lr), config.weight_decay if weight.dim() > 1 else 0), []).append(
                weight
            )
        groups = [{"params": weights, "peak": rate, "weight_decay": decay} for (rate, decay), weights in kinds.items()]
        self._adam = torch.optim.AdamW(groups, betas=(0.9, 0.98), fused=self.device.type in ("cpu", "cuda"))
        self._scaler = torch.GradScaler("cuda", enabled=_needs_scaling(self.device))

    def add_gradient(self, loss: Callable[[], Tensor]) -> Tensor:
        with mixed_precision(self.device, self._config.cpu_bfloat16):
            value = loss()
        self._scaler.scale(value).backward()
        return value.detach()

    def step(self, done: int, steps: int) -> None:
        """Follow the sum of the processes' gradients, with `done` of all `steps` behind."""
        if self._group.size > 1:
            self._sum_gradients()
        rising = round(self._config.warmup * steps)
        for group in self._adam.param_groups:
            group["lr"] = group["peak"] * min((done + 1) / (rising + 1), (steps - done) / max(steps - rising, 1))
        self._scaler.unscale_(self._adam)
        nn.utils.clip_grad_norm_(self._weights.values(), self._config.max_grad_norm)
        self._scaler.step(self._adam)
        self._scaler.update()
        self._adam.zero_grad()
        for name, mean in self._means.items():  # a plain mean at first, so that the initial weights have no part
            mean.lerp_(self._weights[name].detach(), max(1 - self._config.ema_decay, 1 / (done + 1)))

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


log = logging.getLogger("mxtorch")

ExampleT = TypeVar("ExampleT")


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch's generators for the CPU and a CUDA `device`, and afterwards put the caller's back."""
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus, device_type="cuda"):
        torch.default_generator.manual_seed(seed)
        if gpus:
            with torch.cuda.device(device):
                torch.cuda.manual_seed(seed)
        yield


def fit(
    model: nn.Module,
    examples: Sequence[ExampleT],
    sizes: Sequence[int],
    loss: Callable[[list[ExampleT]], Tensor],
    config: TrainerSettings,
    group: ProcessGroup,
    *,
    rates: Mapping[nn.Module, float] | None = None,
    score: Callable[[], str] | None = None,
    save: Callable[[ModelState], None] | None = None,
    resumed: ModelState | None = None,
) -> None:
    """Train `model`, which every process must have built alike, as under `seeded`. It is left in evaluation mode.

    `loss` gives the sum over some examples, and `rates` gives parts of the model a rate of their own. After each epoch
    the first process logs what `score` says of the model. It also gives `save` checkpoints, which hold the trained
    parameters and no buffers, all under the key `fit`. A `resumed` checkpoint without that key is another stage's.
    """
    trainer, started = Trainer(model, config, rates or {}, group), time.monotonic()
    per_epoch = len(padded_batches(sizes, config.batch_size))
    steps, usual_size = config.epochs * per_epoch, sum(sizes) / per_epoch
    done, total = _resume(trainer, resumed, group)

    def learn(batch: list[int]) -> None:
        if share := [examples[number] for number in batch[group.rank :: group.size]]:
            with seeded(hash((config.seed, done, group.rank)), trainer.device):
                total.add_(trainer.add_gradient(lambda: loss(share) / usual_size))
        trainer.step(done, steps)

    with progress("steps", steps, done) as bar:
        for epoch in range(done // per_epoch, config.epochs):
            model.train()
            for batch in shuffled_batches(sizes, config.batch_size, f"{config.seed} {epoch}")[done % per_epoch :]:
                learn(batch)
                done += 1
                bar.update()
                if done % config.checkpoint_every == 0 and done % per_epoch:
                    _checkpoint(trainer, save, done, _summed(total, group), group)
            report = f"Epoch {epoch + 1}: loss {_summed(total, group) / per_epoch:.4f}"
            total.zero_()
            model.eval()
            _checkpoint(trainer, save, done, 0.0, group)
            if group.rank == 0:
                with trainer.averaged():
                    log.info("%s%s (%.0f s)", report, f", {score()}" if score else "", time.monotonic() - started)
    trainer.swap_means()
    model.eval()


def _summed(total: Tensor, group: ProcessGroup) -> float:
    """The epoch's loss so far, over all processes."""
    summed = total.clone()
    group.sum_(summed)
    if not summed.isfinite():
        raise MxtorchError("training has diverged, as its loss is not finite; lower the learning rates")
    return summed.item()


def _checkpoint(
    trainer: Trainer, save: Callable[[ModelState], None] | None, done: int, loss: float, group: ProcessGroup
) -> None:
    if save and group.rank == 0:
        tensors, scaler = trainer.state()
        save(ModelState({"fit": {"steps": done, "loss": loss, "scaler": scaler}}, {"fit": tensors}))


def _resume(trainer: Trainer, resumed: ModelState | None, group: ProcessGroup) -> tuple[int, Tensor]:
    """The steps done, and this process's part of the epoch's loss so far."""
    total = torch.zeros((), device=trainer.device)
    if resumed is None or "fit" not in resumed.description:
        return 0, total
    run = resumed.description["fit"]
    trainer.restore(resumed.tensors["fit"], run["scaler"])
    log.info("Resuming after step %d", run["steps"])
    return run["steps"], total + run["loss"] / group.size
