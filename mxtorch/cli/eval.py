"""Score predicted trees against gold trees: labelled brackets, exact match, crossing brackets and tags."""

import argparse
import json
from collections.abc import Iterable, Sequence

from mxtorch.cli.options import add_treebank_options, treebank_options
from mxtorch.errors import MxtorchError
from mxtorch.evaluation import report
from mxtorch.evaluation.evalb.parameters import Parameters, read_parameters
from mxtorch.evaluation.evalb.report import format_report
from mxtorch.evaluation.evalb.scoring import Status, score, score_files
from mxtorch.evaluation.parseval import SIGNATURE, align, check_words, count, evaluate
from mxtorch.evaluation.scores import Scores, best_of_n
from mxtorch.evaluation.sources import Prediction, TreeSource, refuse_second_pipe
from mxtorch.trees.tree import Tree

SHORT = 40
"""The most words, punctuation included, in a sentence of the second column."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("gold", metavar="GOLD", help="a file or folder of trees, or - for standard input")
    parser.add_argument("predicted", metavar="PREDICTED", help="the same, or JSON lines from 'mxtorch parse'")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")
    parser.add_argument("--evalb", metavar="PARAMETER_FILE", help="follow evalb's rules, and print its report")
    parser.add_argument("--functions", action="store_true", help="also score function tags, as in NP-SBJ")
    add_treebank_options(parser)


def run(args: argparse.Namespace) -> int:
    refuse_second_pipe([args.gold, args.predicted, args.evalb])
    if args.functions and args.evalb is not None:
        raise MxtorchError("evalb does not score function tags; leave out --evalb or --functions")
    gold = TreeSource(args.gold, functions=args.functions, **treebank_options(args))
    predicted = TreeSource(args.predicted, functions=args.functions, **treebank_options(args))
    if args.evalb is None:
        print(_by_parseval(gold, predicted, args.json))
    else:
        print(_by_evalb(gold, predicted, read_parameters(args.evalb), args.json))
    return 0


def _by_parseval(gold: TreeSource, predicted: TreeSource, as_json: bool) -> str:
    trees = gold.gold_trees()
    predictions = predicted.predictions_for(trees)
    try:
        everything = evaluate(trees, predictions, functions=gold.functions)
        curve = _curve(trees, predictions)
    except MxtorchError as error:
        raise MxtorchError(f"{predicted.name}, {error}") from None
    short = everything._up_to(SHORT)
    fallbacks, failed = _fallbacks(predictions), sum(prediction.failed for prediction in predictions)
    if as_json:
        functions = report.function_figures(everything) if gold.functions else None
        return _json(
            everything,
            short,
            SHORT,
            fallbacks=fallbacks,
            failed=failed or None,
            functions=functions,
            best_of_n=report.curve_figures(curve) or None,
        )
    sections = [
        report.format_scores({"All": everything, f"Up to {SHORT} words": short}),
        report.format_functions(everything) if gold.functions else "",
        report.format_curve(curve) if curve else "",
        f"Fallbacks: {fallbacks} of {everything.sentences}" if fallbacks is not None else "",
        f"Failed parses: {failed} of {everything.sentences}, scored as trees with no brackets" if failed else "",
        f"Signature: {everything.signature}",
    ]
    return "\n\n".join(filter(None, sections))


def _by_evalb(gold: TreeSource, predicted: TreeSource, parameters: Parameters, as_json: bool) -> str:
    results = score_files(gold, predicted, parameters)
    if not as_json:
        return format_report(results, parameters)
    short = [result for result in results if result.counts.length <= parameters.cutoff]
    statuses = [result.status for result in results]
    return _json(
        score(results, parameters),
        score(short, parameters),
        parameters.cutoff,
        error_sentences=statuses.count(Status.ERROR),
        skipped_sentences=statuses.count(Status.SKIP),
        fallbacks=_fallbacks(predicted.predictions()) if predicted.is_json else None,
    )


def _curve(gold: Sequence[Tree], predictions: Sequence[Prediction]) -> list[Scores]:
    if not any(prediction.nbest for prediction in predictions):
        return []
    candidates = []
    for number, ((tree, first), prediction) in enumerate(zip(align(gold, predictions), predictions, strict=True), 1):
        for rank, parse in enumerate(prediction.nbest, 1):
            check_words(tree, parse, f"parse {rank} of sentence {number}")
        candidates.append([count(tree, parse) for parse in prediction.nbest or [first]])
    return best_of_n(candidates, SIGNATURE)


def _fallbacks(predictions: Iterable[Prediction]) -> int | None:
    flags = [prediction.fallback for prediction in predictions if prediction.fallback is not None]
    return sum(flags) if flags else None


def _json(everything: Scores, short: Scores, cutoff: int, **optional: object) -> str:
    result = {
        **report.figures(everything),
        "short": {"max_length": cutoff, **report.figures(short)},
        **{name: value for name, value in optional.items() if value is not None},
        "signature": everything.signature,
    }
    return json.dumps(result, indent=2, ensure_ascii=False)
