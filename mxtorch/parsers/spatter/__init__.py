"""SPATTER, the decision-tree parser of Magerman's thesis (1994). Section numbers are the thesis's.

docs/baselines.md describes the parser. The files, in reading order:

    nodes, grammar, words               5.2        the nodes of a tree, and their features
    states, histories, transitions      5.3, 6.2   the parsing algorithm, and what the models may ask about
    hierarchy, decision_tree, growing   3          statistical decision trees, which know nothing of parsing
    search, model                       5.4.2      the stack decoder
    corpus, lattice, train              6.3        training with hidden derivations

Shapes add these axes: H states, M moves, E events, Y futures, K classes, D nodes of a decision tree.

Departures from the thesis, with their reasons in parentheses:

- No limit of 30 words or 8 children; unary chains are capped at the longest seen.
  (Real sentences pass both; the cap ends every search.)
- The conjunction feature marks a `CC` or `CONJP` between other children.
  (The treebanks do not mark conjuncts.)
- Questions about spelling, usual tags and left siblings, except in `spatter-thesis`.
  (One unknown word is too few for open text.)
- A question tests any class of a hierarchy, not a bit of a code.
  (A bit can be meaningless alone.)
- Words form 256 classes by exchange, merged by mutual information; the label hierarchy is learned.
  (Merging all words is slow; a fixed hierarchy fits one treebank.)
- A question pays for the bits that name it, and must gain one bit-event.
  (Some classes fit by chance.)
- The second active node starts within two words of the first.
  (Long sentences have too many derivations.)
- Training starts by tagging ahead but extending in order.
  (The thesis doubts its own uniform start.)
- Shallow trees grow on a sample, counts are randomly rounded to thirds, and leaves are re-estimated twice, not nine
  times.
  (Most of a lattice then drops out; later passes gain little.)
- The tag dictionary binds only words seen five times.
  (Rarer words have unseen tags.)
- Stacks of equal depth advance together under a beam; no preset revives pruned states.
  (This batches the trees; revival doubles the time for no gain.)
"""
