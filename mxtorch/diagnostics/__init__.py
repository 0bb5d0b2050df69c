"""Looking inside the maximum entropy parser: `explain` shows why it acted, and `verify` checks it."""
