"""What every parser's training shares: its score on the dev trees."""

from itertools import chain

from mxtorch.core.parser import Parser
from mxtorch.core.system import System, TrainJob
from mxtorch.evaluation.parseval import evaluate
from mxtorch.runtime.distributed import ALONE


def dev_f1(system: System, job: TrainJob, *, alone: bool = False) -> float:
    """The labelled bracket F1 of `system` on the dev trees of `job`, from 0 to 100.

    Every rank must make this call: each parses its share of the trees, and all get the same score. With `alone`, the
    calling rank parses them all and waits for no other.
    """
    group = ALONE if alone else job.group
    parses = Parser(system).parse_many(tree.tokens for tree in group.share(job.dev))
    return evaluate(job.dev, chain.from_iterable(group.gather([parse.tree for parse in parses]))).f1
