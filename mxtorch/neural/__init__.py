"""Sentence encoders, and the loop that trains a network. Knows no trees.

Shapes add these axes: V vectors (a sentence has one for each word and each end), R rows of word pieces, W width.
"""
