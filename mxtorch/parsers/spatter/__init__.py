"""SPATTER, the decision-tree parser of Magerman's thesis (1994). Section numbers are the thesis's.

docs/spatter.md has a way through the files. Shapes add these axes: H states, M moves, E events, Y futures, K classes,
D nodes of a decision tree.
"""
