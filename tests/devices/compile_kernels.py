"""Compile the kernels of a parse for NVIDIA's architectures, with no GPU, and print what each takes of a processor.

TRITON_INTERPRET=0 python -m tests.devices.compile_kernels 80 [90 ...] [--all MODEL]
"""

import argparse
import re
import subprocess
import tempfile
from types import SimpleNamespace

import triton
from triton.backends.compiler import GPUTarget

import mxtorch
from mxtorch.core.system import Options
from mxtorch.parsers.ratnaparkhi import model
from mxtorch.parsers.ratnaparkhi.fused import kernels
from mxtorch.parsers.ratnaparkhi.fused import search as fused


def launches(name):
    """The arguments of each launch in a short parse, with any context network and then without. Torch computes."""
    found = []
    kernels.launch = lambda kernel, block, *arguments, **constants: found.append(
        (kernel, arguments, {"BLOCK": block, **constants})
    )

    def run(name, sizes, states, kernel, plain, written=None):
        kernel()
        return plain()

    fused.guard.run, model.search = run, fused.fused_search
    system = mxtorch.load(name, device="cpu")._system
    system.compiled = False
    for context in (system.context, None):
        system.context = context
        system.parse([["The", "dog", "ran", "off"]], [None], Options())
    return found


def resources(compiled):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.asm["cubin"])
        file.flush()
        usage = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name], text=True)
    registers, stack = re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()
    return f"{registers} registers, {stack} bytes of stack, {compiled.metadata.shared} bytes shared"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architectures", nargs="+", type=int)
    parser.add_argument("--all", metavar="MODEL", help="every kernel of this model, and not one of each kind")
    args = parser.parse_args()
    found = launches(args.all or "english")
    if not args.all:
        found = {(each[0], any(argument is None for argument in each[1])): each for each in found}.values()
    for architecture in args.architectures:
        target, seen = GPUTarget("cuda", architecture, 32), set()
        driver = SimpleNamespace(
            get_current_device=lambda target=target: target.arch,
            get_current_stream=lambda device: 0,
            get_current_target=lambda target=target: target,
        )
        triton.runtime.driver.set_active(driver)
        for kernel, arguments, constants in found:
            compiled = kernel.warmup(*arguments, grid=(1,), **constants)
            assert f".target sm_{architecture}" in compiled.asm["ptx"]
            if compiled.hash not in seen:
                seen.add(compiled.hash)
                print(kernel.fn.__name__, f"sm_{architecture}", resources(compiled), flush=True)
