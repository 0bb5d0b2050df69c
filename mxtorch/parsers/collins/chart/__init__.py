"""The bottom-up chart parser of section 3. All but `search` and `readout` is compiled. Scores are log-probabilities."""
