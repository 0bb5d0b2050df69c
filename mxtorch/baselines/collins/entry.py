"""What `api.SYSTEMS` lists. The rest of the package is imported only when this parser is wanted."""

from collections.abc import Mapping

import torch

from mxtorch.baselines.collins.settings import Settings
from mxtorch.baselines.collins.tagger import tagger_config
from mxtorch.core.config import validate
from mxtorch.core.folder import Stored
from mxtorch.core.system import Job, System


def check_config(config: Mapping[str, object], source: str) -> Settings:
    settings = validate(config, Settings, source)
    tagger_config(settings.tagger)
    return settings


def train(job: Job) -> System:
    from mxtorch.baselines.collins.training import train

    return train(check_config(job.config, "config"), job)


def open_stored(stored: Stored, device: torch.device) -> System:
    from mxtorch.baselines.collins.model import CollinsParser

    return CollinsParser.open(stored, device)
