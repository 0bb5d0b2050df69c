"""The lexicon and word clusters, which several parsers share."""
