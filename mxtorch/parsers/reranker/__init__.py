"""The reranker of Ratnaparkhi, Roukos and Ward (1994): p(T) ∝ q(T) · exp(Σ λ f(T)) over a base parser's N best trees.

Axes: S sentences, C candidates, W words, B brackets, N nodes, U parts, O occurrences of parts, E entries, F features.
"""
