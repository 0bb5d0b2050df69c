"""What `api.SYSTEMS` lists. The rest of the package imports Numba, which waits until this parser is wanted."""

from collections.abc import Mapping

import torch

from mxtorch.baselines.spatter.settings import Settings
from mxtorch.core.config import validate
from mxtorch.core.folder import Stored
from mxtorch.core.system import Job, System


def check_config(config: Mapping[str, object], source: str) -> Settings:
    return validate(config, Settings, source)


def train(job: Job) -> System:
    from mxtorch.baselines.spatter import training

    return training.train(check_config(job.config, "config"), job)


def open_stored(stored: Stored, device: torch.device) -> System:
    from mxtorch.baselines.spatter.model import Spatter

    return Spatter.open(stored, device)
