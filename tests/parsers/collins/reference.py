"""The paper's model in the plainest Python, and every tree of a short sentence. Tests hold the parser to it."""

import math
from collections import Counter
from functools import cache
from itertools import pairwise, permutations, product

from mxtorch import Tree
from mxtorch.parsers.collins.config import CollinsKinds
from mxtorch.parsers.collins.reduction import POSITION_0, reduce_tree
from mxtorch.trees.heads import HeadRules

HEADS, KINDS = HeadRules.named("english"), CollinsKinds()


class ReferenceModel:
    def __init__(self, trees, model):
        self.model, self.seen = model, Counter()
        self.relations, self.unaries = set(), set()
        for tree in trees:
            reduction = reduce_tree(tree, HEADS, KINDS)
            self.relations |= {each.relation for each in reduction.dependencies if each.head != POSITION_0}
            self.unaries |= {(child.label, parent) for child, parent in reduction.unaries if parent}
            for contexts, outcome, _ in self.events(reduction, tree.tokens, tree.tags):
                self.seen.update([*contexts, *((context, outcome) for context in contexts)])

    def events(self, reduction, tokens, tags):
        """The contexts and the outcome of all that training counts, and whether it is a term of the tree's score."""
        words = [(self.lexical(tokens[n], tags[n]), tags[n]) for n in reduction.words]
        commas = [0, *(tags[left:right].count(",") for left, right in pairwise(reduction.words))]
        owner = {n: base_np.start for base_np in reduction.base_nps for n in range(base_np.start, base_np.end)}
        for n in range(1, len(words)):
            gap = "C" if owner.get(n, n) < n else ("NS", "EB")[n - 1 in owner][n in owner]
            yield pair(words[n - 1], words[n], ("gap", commas[n] > 0)), gap, True
        for child, parent in reduction.unaries:
            place = child.end - child.start == len(words) and (tags[-1] == "." or "no stop")
            word, tag = words[child.head]
            yield [(n, "unary", key, child.label, place) for n, key in ((1, word), (2, tag), (4, None))], parent, True
        reduced = [POSITION_0, *(each.modifier for each in reduction.dependencies)]
        arrows = {(each.modifier, each.head): each.relation for each in reduction.dependencies}
        for j, h in permutations(reduced, 2):
            if j != POSITION_0:
                stretch = [n for n in reduced if min(j, h) < n <= max(j, h)]
                pauses, verbs = [commas[owner.get(n, n)] for n in stretch], [tags[reduction.words[n]] for n in stretch]
                delta = (
                    h < j,
                    len(stretch) == 1,
                    "VBD" in verbs[:-1],
                    min(sum(pauses), 3),
                    pauses[0] > 0,
                    pauses[-1] > 0,
                )
                head = ("0", "0") if h == POSITION_0 else words[h]
                yield (
                    pair(words[j], head, delta if self.model.distance else h < j),
                    arrows.get((j, h)),
                    (j, h) in arrows,
                )

    def lexical(self, word, tag):
        return (word if self.model.ignore_tags else (word, tag)) if self.model.words else tag

    def estimate(self, contexts, outcome):
        eta, delta = Counter(), Counter()
        for context in contexts:
            eta[context[0]], delta[context[0]] = self.seen[context, outcome], self.seen[context]
        d1, d23 = delta[1], delta[2] + delta[3]
        e4 = eta[4] / delta[4] if delta[4] else 1e-4
        e23 = (eta[2] + eta[3]) / d23 if d23 else e4
        return (eta[1] + e23) / (d1 + 1) if d1 else (eta[2] + eta[3] + e4) / (d23 + 1)

    def score(self, tree, tokens, distributions):
        """Equation 20 for a `tree`, with or without the punctuation. A distribution maps a token's tags to P(t | S)."""
        best = [max(each, key=each.get) for each in distributions]
        words = [n for n, tag in enumerate(best) if KINDS.is_word(tag)]
        chosen = dict(zip(words, filter(KINDS.is_word, tree.tags), strict=True))
        tags = [chosen.get(n, tag) for n, tag in enumerate(best)]
        reduction = reduce_tree(tree, HEADS, KINDS)._replace(words=words)
        if self.model.comma_rule and breaks_comma_rule(tree, [tags[n + 1 : n + 2] == [","] for n in words]):
            return 0
        terms = [self.estimate(*event) for *event, is_term in self.events(reduction, tokens, tags) if is_term]
        if self.model.tag_distributions:
            terms += [distributions[n][tags[n]] for n in words]
        return math.prod(terms)

    def trees(self, words):
        """All with relations and unary rules that were seen. A word is its text and the tags that it may have."""
        labels = sorted({parent for _, parent, _ in self.relations})

        @cache
        def over(start, end):
            leaves = [[Tree(tag, word=word) for tag in tags] for word, tags in words[start:end]]
            found = [Tree("NP", each) for each in product(*leaves)] + (leaves[0] if len(leaves) == 1 else [])
            phrases = [Tree(label, each) for each in rows(start, end, end - 1) for label in labels]
            found += [each for each in phrases if self.allows(each)]
            for child in found:  # which grows
                found += filter(has_np, (Tree(p, [child]) for c, p in sorted(self.unaries) if c == child.label))
            return found

        def rows(start, end, most):
            """Trees side by side, the first of which ends at `most` or before."""
            if start == end:
                return [()]
            cuts = range(start + 1, most + 1)
            return [(first, *rest) for cut in cuts for rest in rows(cut, end, end) for first in over(start, cut)]

        return [tree for tree in over(0, len(words)) if tree.label == "TOP"]

    def allows(self, phrase):
        others = [child.label for child in phrase.children]
        head = others.pop(HEADS.head_child(phrase.label, others))
        return all((other, phrase.label, head) in self.relations for other in others) and has_np(phrase)


def pair(first, second, given):
    return [(n, a, b, given) for n, (a, b) in enumerate(product(first, second), 1)]


def has_np(phrase):
    """False for a base NP."""
    return phrase.label != "NP" or sum(node.label == "NP" for node in phrase.subtrees()) > 1


def breaks_comma_rule(node, comma_after, start=0):
    if node.is_leaf or not has_np(node):
        return False
    ends = [start]
    for child in node.children:
        if breaks_comma_rule(child, comma_after, ends[-1]):
            return True
        ends.append(ends[-1] + sum(map(KINDS.is_word, child.tags)))
    inside = any(comma_after[end - 1] for end in ends if start < end < ends[-1])
    return inside and ends[-1] < len(comma_after) and not comma_after[ends[-1] - 1]
