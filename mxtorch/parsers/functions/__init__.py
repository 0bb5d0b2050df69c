"""The function tagger, after Blaheta and Charniak (2000): it turns the NP of a finished tree into NP-SBJ.

It is one maximum entropy model, whose action is the whole set of a phrase's tags. Its predicates are the reranker's
templates, read at that phrase. It sees only trees, and so serves a parser of any system.
"""
