"""A neural chart parser in the manner of Kitaev and Klein (2018): classify every span, then find the best tree.

Shapes add these axes: V vectors, W width, P spans, C unary chains, B kinds of bracket.
"""
