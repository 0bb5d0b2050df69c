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

Departures from the paper, with their reasons in parentheses:

- Brackets inside base NPs are restored afterwards, from counts over tags.
  (Modern treebanks have them, and recall would be capped.)
- A unary parent is estimated from the child's label, its head, and whether it spans the sentence.
  (The paper gives no model.)
- An unseen tag pair gets 0.0001.
  (Zero doubles the failures.)
- The comma rule looks at a whole constituent's end, accepts a closing bracket, and ignores base NPs.
  (Constituents close once; parentheses often hold commas.)
- Punctuation joins the lowest phrase over both neighbours, or its usual place at a sentence's ends.
  (The model skips it.)
- The tagger is `paper`'s TAG. A word keeps three tags within 1/100 of its best, which decides what is punctuation.
  (This bounds the chart.)
- Items compete only if their edge tags and edge base NPs agree.
  (Gap scores depend on those, so the unpruned search is exact.)
- A span keeps 30 items.
  (Long lists put hundreds in the beam.)
- Counts are stored under 64-bit hashes.
  (One sorted array serves all.)
"""
