"""Triton kernels for a CUDA GPU, each of which does the work of dozens of torch operations.

A GPU pays for every launch, and torch writes each intermediate result to memory. So the loop of `ratnaparkhi/search.py`
stays, and the two costly parts of its step become one launch each.

    kernels   scoring: atoms, keys, look-up, bag, mask and log-softmax; and a context head's first layer
    tracing   advancing: the functions of `transitions.py`, written out as Triton
    search    puts them in the search, checks them against torch at their first use, and falls back to torch

They are tested in Triton's interpreter and compiled for NVIDIA's GPUs, but have not run on one.
"""
