"""The minibatch loop that trains any network.

A step's examples and its dropout follow from the seed and the step's number, so a checkpoint needs no more than that
number to go on exactly. Processes share each batch, so their number changes the speed and not the method.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

import torch
from torch import Tensor, nn

from mxtorch.core.distributed import Group
from mxtorch.core.folder import Stored
from mxtorch.core.progress import progress
from mxtorch.encoders.batches import padded_batches, shuffled_batches
from mxtorch.encoders.stepping import FitSettings, Stepper
from mxtorch.errors import MxtorchError

log = logging.getLogger("mxtorch")

Example = TypeVar("Example")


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
    examples: Sequence[Example],
    sizes: Sequence[int],
    loss: Callable[[list[Example]], Tensor],
    how: FitSettings,
    group: Group,
    *,
    rates: Mapping[nn.Module, float] | None = None,
    score: Callable[[], str] | None = None,
    save: Callable[[Stored], None] | None = None,
    resumed: Stored | None = None,
) -> None:
    """Train `model`, which every process must have built alike, as under `seeded`. It is left in evaluation mode.

    `loss` gives the sum over some examples, and `rates` gives parts of the model a rate of their own. After each epoch
    the first process logs what `score` says of the model. It also gives `save` checkpoints, which hold the trained
    parameters and no buffers, all under the key `fit`. A `resumed` checkpoint without that key is another stage's.
    """
    stepper, started = Stepper(model, how, rates or {}, group), time.monotonic()
    per_epoch = len(padded_batches(sizes, how.batch))
    steps, usual_size = how.epochs * per_epoch, sum(sizes) / per_epoch
    done, total = _resume(stepper, resumed, group)

    def learn(batch: list[int]) -> None:
        if share := [examples[number] for number in batch[group.rank :: group.size]]:
            with seeded(hash((how.seed, done, group.rank)), stepper.device):
                total.add_(stepper.add_gradient(lambda: loss(share) / usual_size))
        stepper.step(done, steps)

    with progress("steps", steps, done) as bar:
        for epoch in range(done // per_epoch, how.epochs):
            model.train()
            for batch in shuffled_batches(sizes, how.batch, f"{how.seed} {epoch}")[done % per_epoch :]:
                learn(batch)
                done += 1
                bar.update()
                if done % how.checkpoint_every == 0 and done % per_epoch:
                    _checkpoint(stepper, save, done, _summed(total, group), group)
            report = f"Epoch {epoch + 1}: loss {_summed(total, group) / per_epoch:.4f}"
            total.zero_()
            model.eval()
            _checkpoint(stepper, save, done, 0.0, group)
            if group.rank == 0:
                with stepper.averaged():
                    log.info("%s%s (%.0f s)", report, f", {score()}" if score else "", time.monotonic() - started)
    stepper.swap_means()
    model.eval()


def _summed(total: Tensor, group: Group) -> float:
    """The epoch's loss so far, over all processes."""
    summed = total.clone()
    group.sum_(summed)
    if not summed.isfinite():
        raise MxtorchError("training has diverged, as its loss is not finite; lower the learning rates")
    return summed.item()


def _checkpoint(stepper: Stepper, save: Callable[[Stored], None] | None, done: int, loss: float, group: Group) -> None:
    if save and group.rank == 0:
        tensors, scaler = stepper.state()
        save(Stored({"fit": {"steps": done, "loss": loss, "scaler": scaler}}, {"fit": tensors}))


def _resume(stepper: Stepper, resumed: Stored | None, group: Group) -> tuple[int, Tensor]:
    """The steps done, and this process's part of the epoch's loss so far."""
    total = torch.zeros((), device=stepper.device)
    if resumed is None or "fit" not in resumed.description:
        return 0, total
    run = resumed.description["fit"]
    stepper.restore(resumed.tensors["fit"], run["scaler"])
    log.info("Resuming after step %d", run["steps"])
    return run["steps"], total + run["loss"] / group.size
