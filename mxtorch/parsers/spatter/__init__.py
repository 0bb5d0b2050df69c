"""SPATTER, the decision-tree parser of Magerman's thesis (1994). Section numbers are the thesis's.

docs/baselines.md describes the parser. The files, in reading order:

    nodes, grammar, words               5.2        the nodes of a tree, and their features
    states, histories, transitions      5.3, 6.2   the parsing algorithm, and what the models may ask about
    hierarchy, decision_tree, growing   3          statistical decision trees, which know nothing of parsing
    search, model                       5.4.2      the stack decoder
    corpus, lattice, train              6.3        training with hidden derivations

Shapes add these axes: H states, M moves, E events, Y futures, K classes, D nodes of a decision tree.
"""
