"""Which operations a device has, by the list that ships with torch. A CPU build registers no other device's."""

from functools import cache
from pathlib import Path

import torch
import torchgen
import yaml

ANYWHERE = {"CompositeExplicitAutograd", "CompositeExplicitAutogradNonFunctional", "CompositeImplicitAutograd"}
HAS_MPS_BAGS = torch.__version__ >= (2, 10)  # before that, little of mxtorch can run on MPS


@cache
def entries():
    listing = Path(torchgen.__file__).with_name("packaged") / "ATen" / "native" / "native_functions.yaml"
    listed = yaml.load(listing.read_bytes(), Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return {entry["func"].partition("(")[0]: entry for entry in listed}


@cache
def operations_of(backend):
    """`backend` is CUDA or MPS."""

    def runs(entry):
        delegate = entries().get(entry.get("structured_delegate"))
        default = [] if delegate or "ufunc_inner_loop" in entry else ["CompositeImplicitAutograd"]
        keys = {key for keys in entry.get("dispatch", default) for key in keys.split(", ")}
        generated = backend == "CUDA" and "ufunc_inner_loop" in entry
        return generated or bool(keys & {backend, *ANYWHERE}) or bool(delegate and runs(delegate))

    return {f"aten::{name}" for name, entry in entries().items() if runs(entry)}
