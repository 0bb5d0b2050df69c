"""What tensor code needs around it: batching, devices, process groups, configs, model folders and compilation."""
