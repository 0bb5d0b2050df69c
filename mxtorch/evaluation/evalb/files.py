"""evalb's rules for two whole files: how they line up, and how many errors it bears."""

import logging
from itertools import zip_longest

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.evalb.parameters import Parameters
from mxtorch.evaluation.evalb.scoring import Status, Verdict, judge
from mxtorch.evaluation.sources import Source

_log = logging.getLogger("mxtorch")


def judge_files(gold: Source, predicted: Source, parameters: Parameters) -> list[Verdict]:
    gold_lines, predicted_lines = gold.evalb_lines(), predicted.evalb_lines()
    if not any(line.strip() for line in gold_lines):
        raise MxtorchError(f"{gold.name} holds no trees; name a file or folder of bracketed trees")
    # evalb complains of this and scores the shorter file, which makes a run that was cut short look finished.
    for number, (gold_line, predicted_line) in enumerate(zip_longest(gold_lines, predicted_lines), 1):
        if None in (gold_line, predicted_line) and (gold_line or predicted_line or "").strip():
            raise MxtorchError(
                f"sentence {number} is in only one file: {gold.name} has {len(gold_lines)} and {predicted.name} has "
                f"{len(predicted_lines)}, blank lines included; give one predicted line for each gold tree"
            )
    if _has_bare_root(gold_lines[0]) and not _has_bare_root(predicted_lines[0]):
        _log.warning("%s: evalb counts each unlabelled root as a bracket; --dialect ptb makes it TOP", gold.name)

    verdicts = [judge(*lines, parameters) for lines in zip(gold_lines, predicted_lines, strict=False)]
    errors = [(number, each.cause) for number, each in enumerate(verdicts, 1) if each.status is Status.ERROR]
    if errors:
        number, cause = errors[0]
        dropped = f"{predicted.name}: evalb drops {len(errors)} of {len(verdicts)}, first sentence {number} ({cause})"
        if len(errors) > parameters.max_errors + 1:  # evalb bears one more than it is told to
            raise MxtorchError(f"{dropped}, and MAX_ERROR is {parameters.max_errors}; raise it, or leave out --evalb")
        _log.warning("%s", dropped)
    return verdicts


def _has_bare_root(line: str) -> bool:
    return "".join(line.split()).startswith("((")
