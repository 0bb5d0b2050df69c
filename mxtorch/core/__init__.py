"""What every parsing system shares: `Parser`, `Parse`, the `System` protocol, checkpoints and confidence."""
