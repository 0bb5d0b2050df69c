"""What `api.SYSTEMS` lists. The rest of the package imports Numba, which waits until this parser is wanted."""

from collections.abc import Mapping

import torch

from mxtorch.core.system import System, TrainJob
from mxtorch.parsers.spatter.config import SpatterSettings
from mxtorch.runtime.config import validate
from mxtorch.runtime.storage import ModelState


def check_config(config: Mapping[str, object], source: str) -> SpatterSettings:
    return validate(config, SpatterSettings, source)


def train(job: TrainJob) -> System:
    from mxtorch.parsers.spatter import train as training

    return training.train(check_config(job.config, "config"), job)


def open_stored(stored: ModelState, device: torch.device) -> System:
    from mxtorch.parsers.spatter.model import Spatter

    return Spatter.open(stored, device)
