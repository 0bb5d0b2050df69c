"""Pretrained transformers from the Hugging Face hub or from a folder. This needs the `neural` extra."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import torch

from mxtorch.errors import MxtorchError, import_extra
from mxtorch.neural.pieces import Pieces

log = logging.getLogger("mxtorch")

_MAX_WINDOW = 512  # attention's cost grows with its square
_SMALL_FILES = ["config.json", "tokenizer*", "vocab.*", "merges.txt", "*.model", "*_tokens*.json"]
_WEIGHT_FILES = ["model*.safetensors*", "pytorch_model*.bin*"]  # in order of preference


class EncoderError(MxtorchError):
    """A pretrained encoder cannot be had. The model that needs it may be whole."""


class Pretrained(NamedTuple):
    transformer: Any
    pieces: Pieces
    revision: str | None  # the commit on the hub, if it came from there

    def checksum(self) -> str:
        """Of the vocabulary and the weights, whatever names a release of `transformers` gives them."""
        digests = [hashlib.sha256(each.detach().numpy()).digest() for each in self.transformer.parameters()]
        vocabulary = json.dumps(sorted(self.pieces.vocabulary().items())).encode()
        return hashlib.sha256(b"".join([vocabulary, *sorted(digests)])).hexdigest()


def load_pretrained(
    name: str, *, revision: str | None = None, layers: int | None = None, dropout: float = 0.0, typed: bool = False
) -> Pretrained:
    """An encoder of BERT's kind on the CPU, with its lowest `layers` alone, and `dropout` in place of its own."""
    transformers = import_extra("transformers", "neural")
    local = Path(name).expanduser()
    folder = local if local.is_dir() else _fetch(name, revision)
    try:
        with _quiet(transformers.logging), torch.random.fork_rng([]), torch.device("cpu"):
            config = transformers.AutoConfig.from_pretrained(folder, trust_remote_code=False)
            tokenizer = transformers.AutoTokenizer.from_pretrained(folder, trust_remote_code=False)
            pieces = _pieces(tokenizer, config, typed)
            rates = [key for key, value in config.to_dict().items() if "dropout" in key and isinstance(value, float)]
            config.update(dict.fromkeys(rates, float(dropout)))
            if layers:
                if layers > config.num_hidden_layers:
                    raise ValueError(f"it has {config.num_hidden_layers} layers, and so no layer {layers}")
                config.num_hidden_layers = layers
            transformer, report = transformers.AutoModel.from_pretrained(
                folder, config=config, trust_remote_code=False, output_loading_info=True
            )
        if any("pooler" not in key for key in report["missing_keys"]):
            raise ValueError("some of its weights are missing")
    except Exception as error:  # the tokenizers and each kind of weights file have errors of their own
        raise EncoderError(
            f"encoder {name}: {_cause(error)}; name an encoder such as BERT or RoBERTa on huggingface.co, or its folder"
        ) from error
    if getattr(transformer, "pooler", None) is not None:
        transformer.pooler = None
    return Pretrained(transformer.float(), pieces, None if folder == local else folder.name)


def _fetch(name: str, revision: str | None) -> Path:
    """The folder of `name` in the hub's cache. The network is used only if it is not there yet."""
    hub = import_extra("huggingface_hub", "neural")
    try:
        if folder := _cached(hub, name, revision):
            return folder
        for weights in _WEIGHT_FILES:
            wanted = {"revision": revision, "allow_patterns": [*_SMALL_FILES, weights]}
            with _quiet_bars(hub.utils):
                files = hub.snapshot_download(name, dry_run=True, **wanted)
            if any(Path(file.filename).match(weights) for file in files):
                size = sum(file.file_size for file in files if file.will_download)
                log.warning("Downloading the encoder %s (%.0f MB) from huggingface.co, once", name, size / 1e6)
                return Path(hub.snapshot_download(name, **wanted))
        raise ValueError("it has no weights for torch")
    except Exception as error:  # the hub and its HTTP client have errors of their own
        raise EncoderError(
            f"encoder {name}: not a folder, and not to be had from huggingface.co ({_cause(error)}); check the name "
            f"and the network, or run 'hf download {name} --local-dir DIR' on another machine, copy DIR here, and "
            "name it in the config or, for a trained model, in MXTORCH_ENCODER"
        ) from error


def _cached(hub: Any, name: str, revision: str | None) -> Path | None:
    """None also after a download that was cut short."""
    config = hub.try_to_load_from_cache(name, "config.json", revision=revision)
    if not isinstance(config, str):
        return None
    folder = Path(config).parent
    kinds = (_WEIGHT_FILES, ["tokenizer.json", "vocab.*", "*.model"])
    return folder if all(any(any(folder.glob(pattern)) for pattern in kind) for kind in kinds) else None


def _pieces(tokenizer: Any, config: Any, typed: bool) -> Pieces:
    start, end, unknown = tokenizer.cls_token_id, tokenizer.sep_token_id, tokenizer.unk_token_id
    if config.is_encoder_decoder or start is None or end is None or not tokenizer.is_fast:
        raise ValueError("not an encoder with a fast tokenizer that marks a text's two ends")
    if len(tokenizer) <= len(tokenizer.all_special_ids):
        raise ValueError("its tokenizer's files are missing")
    positions = getattr(config, "max_position_embeddings", _MAX_WINDOW) - 2  # RoBERTa counts from 2
    window = min(tokenizer.model_max_length, positions, _MAX_WINDOW)
    unknown = end if unknown is None else unknown
    return Pieces(tokenizer.backend_tokenizer.to_str(), start, end, unknown, window, typed)


def _cause(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".") or type(error).__name__


@contextmanager
def _quiet(library: Any) -> Iterator[None]:
    """`transformers` would list every layer that is left out, and draw a bar for a file that takes no time."""
    verbosity, bars = library.get_verbosity(), library.is_progress_bar_enabled()
    library.set_verbosity_error()
    library.disable_progress_bar()
    try:
        yield
    finally:
        library.set_verbosity(verbosity)
        if bars:
            library.enable_progress_bar()


@contextmanager
def _quiet_bars(library: Any) -> Iterator[None]:
    shown = not library.are_progress_bars_disabled()
    library.disable_progress_bars()
    try:
        yield
    finally:
        if shown:
            library.enable_progress_bars()
