"""The kernel that writes results is in runtime/slices.py."""

from mxtorch.runtime.slices import LIBRARY as LIBRARY
