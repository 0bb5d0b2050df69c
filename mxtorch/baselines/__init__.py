"""Other parsers to compare with. Each implements `core.system.System`."""
