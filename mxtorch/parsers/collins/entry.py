"""What `api.SYSTEMS` lists. The rest of the package is imported only when this parser is wanted."""

from collections.abc import Mapping

import torch

from mxtorch.core.system import System, TrainJob
from mxtorch.parsers.collins.config import CollinsSettings
from mxtorch.parsers.collins.tagger import tagger_config
from mxtorch.runtime.config import validate
from mxtorch.runtime.storage import ModelState


def check_config(config: Mapping[str, object], source: str) -> CollinsSettings:
    settings = validate(config, CollinsSettings, source)
    tagger_config(settings.tagger)
    return settings


def train(job: TrainJob) -> System:
    from mxtorch.parsers.collins.train import train

    return train(check_config(job.config, "config"), job)


def open_stored(stored: ModelState, device: torch.device) -> System:
    from mxtorch.parsers.collins.model import CollinsParser

    return CollinsParser.open(stored, device)
