"""Collins (1996): a tree is a set of base NPs and a set of dependencies between words, and each is scored by counts.

Sections and equations are that paper's. A token is a word unless it is punctuation, and positions count words unless
they are said to count tokens. docs/baselines.md describes the parser. The files, in reading order:

    reduction        section 2.1   a tree as base NPs, dependencies and unary rules
    distance         section 2.3   the distance measure
    estimates        section 2.4   counts, and the backed-off estimates made from them
    tagger                         tag distributions, and the lattice of words and tags
    scores           equation 20   the terms of a parse's score
    chart, search    section 3     the chart parser and its pruning
    postprocessing                 punctuation, and the brackets inside base NPs
    config, model, train
"""
