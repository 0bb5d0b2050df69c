"""One folder for each parsing system. Each implements `core.system.System`."""
