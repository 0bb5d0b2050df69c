"""Sentence encoders, the loop that trains a network, and quantisation. Knows no trees.

Shapes add these axes: V vectors (a sentence has one for each word and each end), R rows of word pieces, W width.
"""
