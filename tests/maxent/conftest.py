import pytest
import torch

from mxtorch.maxent.events import Events
from mxtorch.maxent.index import PredicateIndex


@pytest.fixture
def random_sample():
    """An index of 30 predicates, and 60 weighted events over 4 actions, with idle templates and illegal actions."""
    generator = torch.Generator().manual_seed(0)

    def draw(below, *shape):
        return torch.randint(below, shape, generator=generator)

    rows = (1 + draw(10, 60, 3) + torch.tensor([0, 10, 20])) * (draw(5, 60, 3) > 0)
    action = draw(4, 60)
    legal = (draw(4, 60, 4) > 0).scatter(1, action[:, None], True)
    return PredicateIndex(draw(1 << 62, 30)), Events(rows.int(), action, legal, 1 + draw(3, 60))
