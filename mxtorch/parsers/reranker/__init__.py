"""The reranker of Ratnaparkhi, Roukos and Ward (1994): p(T) ∝ q(T) · exp(Σ λ f(T)) over a base parser's N best trees.

docs/baselines.md describes it. The files, in reading order:

    search                the base parser and its n-best lists
    nodes, forest         the candidates as tensors: the links between nodes, and the values at each
    templates, features   the template language, and the features that it finds
    sample, optimizers    the sparse training sample, AdaGrad, and feature selection with GIS
    config, model, train

Axes: S sentences, C candidates, W words, B brackets, N nodes, U parts, O occurrences of parts, E entries, F features.
"""
