"""What a GPU would be asked to do, counted on the CPU. Triton's kernels run in its interpreter."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves

from mxtorch.parsers.ratnaparkhi import model, search
from mxtorch.parsers.ratnaparkhi.fused import search as fused

# A GPU has its own code for these, where the CPU would run other operations.
_WHOLE = ("aten::lstm", "aten::scaled_dot_product_attention")
_MAX_BLOCK = 128  # the interpreter is quicker with few programs, but a tile has at most 2**20 values


def tensors(*values: Any) -> list[torch.Tensor]:
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, torch.Tensor)]


class Operations(TorchDispatchMode):
    """Counts torch's operations, those that are made of others as their parts."""

    def __init__(self) -> None:
        super().__init__()
        self.operations = Counter[Any]()
        self.launches = 0  # operations that are no views
        self.waits = 0
        self.bytes = 0  # each result, written once and read once, and the rows that a bag sums
        self.flops = 0  # of matrix products

    def __torch_dispatch__(self, operation: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        name, kwargs = operation.name(), kwargs or {}
        if not name.startswith(_WHOLE) and operation.has_kernel_for_dispatch_key("CompositeImplicitAutograd"):
            TorchDispatchMode.__enter__(self)
            try:
                return operation._op_dk(torch._C.DispatchKey.CompositeImplicitAutograd, *args, **kwargs)
            finally:
                TorchDispatchMode.__exit__(self, None, None, None)
        result = operation(*args, **kwargs)
        self.record(operation, args, kwargs, result)
        return result

    def record(self, operation: Any, args: Sequence[Any], kwargs: Mapping[str, Any], result: Any) -> None:
        name = operation.name()
        self.operations[operation] += 1
        self.waits += _must_wait(operation, args, kwargs)
        if operation.is_view or "empty" in name or "view" in name:
            return
        self.launches += 1
        self.bytes += 2 * sum(each.nbytes for each in tensors(result))
        if name.startswith("aten::_embedding_bag") and "backward" not in name:
            self.bytes += args[1].numel() * args[0].shape[1] * args[0].element_size()
        elif name in ("aten::mm", "aten::addmm"):
            self.flops += 2 * result.numel() * len(args[-1])
        elif name == "aten::lstm.input":  # a product and the gates for each word in turn
            self.launches += 2 * len(args[0])
            self.bytes += 2 * 4 * result[0].nbytes
            self.flops += 2 * args[0].shape[:2].numel() * sum(weights.numel() for weights in args[2])


def _must_wait(operation: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> bool:
    """Whether the host needs a value from the device, if only to know the shape of the result."""
    if operation.name().startswith("aten::index") and isinstance(args[1], list | tuple):
        return any(each.dtype == torch.bool for each in tensors(args[1]))
    tags = {torch.Tag.dynamic_output_shape, torch.Tag.data_dependent_output}
    return "unique" in operation.name() or (bool(tags & set(operation.tags)) and "output_size" not in kwargs)


@contextmanager
def counted_steps(counts: Operations) -> Iterator[list[tuple[int, int]]]:
    """The launches and the waits of each step of the search, from the end of one `select` to the end of the next."""
    steps: list[tuple[int, int]] = []
    select, before = search.select, None

    def counted(*arguments: Any) -> search.Candidates:
        nonlocal before
        candidates = select(*arguments)
        if before:
            steps.append((counts.launches - before[0], counts.waits - before[1]))
        before = (counts.launches, counts.waits) if len(candidates.parent) else None
        return candidates

    with patch.object(search, "select", counted):
        yield steps


@contextmanager
def interpreted(counts: Operations | None = None) -> Iterator[fused.Guard]:
    """The torch engine takes the kernels that it would on a GPU. TRITON_INTERPRET must be 1 when Triton is imported.

    A read or a write outside a kernel's arguments is an error. With `counts`, kernels are counted and not checked.
    Their bytes are those read, and twice those written. The tables of templates, which every program reads whole and
    without a mask, are taken to stay in the cache.
    """
    from triton.runtime import interpreter

    from mxtorch.parsers.ratnaparkhi.fused import kernels

    builder, patch_language, patched = interpreter.interpreter_builder, interpreter._patch_lang, set[str]()
    launch, load, store = kernels.launch, builder.create_masked_load, builder.create_masked_store
    starts = ends = np.zeros(0, np.uint64)  # of the arguments, each ascending

    def touch(pointers: Any, mask: Any, times: int) -> None:
        touched = np.broadcast_to(mask.data, pointers.data.shape)
        if counts:
            counts.bytes += times * np.count_nonzero(touched) * pointers.get_element_ty().primitive_bitwidth // 8
            return
        addresses = pointers.data[touched]
        if not (starts.searchsorted(addresses, "right") > ends.searchsorted(addresses, "right")).all():
            raise IndexError("a kernel reaches outside its arguments")

    def masked_load(pointers: Any, mask: Any, other: Any, *rest: Any) -> Any:
        touch(pointers, mask, times=other is not None)
        return load(pointers, mask, other, *rest)

    def masked_store(pointers: Any, value: Any, mask: Any, *rest: Any) -> Any:
        touch(pointers, mask, times=2)
        return store(pointers, value, mask, *rest)

    def patch_once(function: Any) -> Any:
        """The interpreter would set itself up again at each call of a helper, which takes most of its time."""
        is_new = function.__module__ not in patched
        patched.add(function.__module__)
        return patch_language(function) if is_new else None

    def watched(kernel: Any, block: int, count: int, *arguments: Any, **constants: int) -> None:
        nonlocal starts, ends
        spans = [(each.data_ptr(), each.data_ptr() + each.nbytes) for each in tensors(arguments)]
        starts, ends = np.sort(np.array(spans, np.uint64), axis=0).T
        patched.clear()
        if counts:
            counts.launches += 1
            block = min(1 << (count - 1).bit_length(), _MAX_BLOCK)
        with _disable_current_modes():
            launch(kernel, block, count, *arguments, **constants)

    with ExitStack() as stack:
        for owner, name, value in (
            (model, "search", fused.fused_search),
            (fused, "guard", fused.Guard(checks=not counts)),
            (kernels, "launch", watched),
            (interpreter, "_patch_lang", patch_once),
            (builder, "options", replace(builder.options, sanitize_overflow=False)),  # hashes overflow on purpose
            (builder, "create_masked_load", masked_load),
            (builder, "create_masked_store", masked_store),
        ):
            stack.enter_context(patch.object(owner, name, value))
        stack.enter_context(np.errstate(invalid="ignore"))  # a retired hypothesis may have NaN for its scores
        yield fused.guard
