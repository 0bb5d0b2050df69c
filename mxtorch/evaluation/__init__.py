"""Scoring parses: PARSEVAL as mxtorch defines it, and evalb's rules. Nothing here imports torch."""
