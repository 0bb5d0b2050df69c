"""What every parsing system shares: configs, model folders, devices, batching, `Parser` and `Parse`."""
