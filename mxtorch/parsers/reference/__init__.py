"""The parser again, in plain Python, to be read beside the paper. Tests and `mxtorch verify` hold the tensors to it.

    section 2   words, nodes, states     what the four procedures see, and what their actions do
    section 3   values, model, gis       contextual predicates, probabilities, and the weights behind them
    section 4   search                   Table 4

It shares data with the tensor path (grammar, lexicon, templates and weights), and no code that scores or searches.
Its classes have the names of the records and states in `ratnaparkhi/state.py` whose fields they compute afresh.
`mxtorch.diagnostics` runs the two side by side.
"""
