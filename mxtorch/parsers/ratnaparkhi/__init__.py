"""The parser of Ratnaparkhi (1997): four procedures, a maximum entropy model for each, and a top-K search.

Axes: S sentences, N words or leaves, H hypotheses, C candidates, D derivations, T templates, A actions.
"""
