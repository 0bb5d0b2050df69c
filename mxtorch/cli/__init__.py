"""The `mxtorch` command, one file per verb."""
