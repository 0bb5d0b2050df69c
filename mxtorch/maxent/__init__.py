"""Conditional maximum entropy models as sparse embedding-bag softmax layers. Nothing here knows of trees.

Axes: E events, T templates, P predicates, A actions, F features.
"""
