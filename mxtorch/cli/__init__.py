"""The `mxtorch` command, one file for each command."""
