"""Encoders of random weights, small enough to make in a test."""

import string

import pytest
import torch

WINDOW = 24


def bert(folder, words=()):
    """Uncased, with a piece for each of `words` and for each ASCII character."""
    transformers = pytest.importorskip("transformers")
    characters = string.ascii_lowercase + string.digits + string.punctuation
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *characters, *(f"##{each}" for each in characters)]
    pieces += sorted({word.lower() for word in words} - set(pieces))
    tokenizer = transformers.BertTokenizer(vocab={piece: number for number, piece in enumerate(pieces)})
    return _save(folder, tokenizer, transformers.BertConfig, transformers.BertModel)


def roberta(folder):
    """Cased and byte-level, with positions that count from 2."""
    transformers, tokenizers = pytest.importorskip("transformers"), pytest.importorskip("tokenizers")
    pieces = ["<s>", "<pad>", "</s>", "<unk>", "<mask>", *sorted(tokenizers.pre_tokenizers.ByteLevel.alphabet()), "Ġa"]
    vocabulary = {piece: number for number, piece in enumerate(pieces)}
    tokenizer = transformers.RobertaTokenizer(vocab=vocabulary, merges=[("Ġ", "a")])
    return _save(folder, tokenizer, transformers.RobertaConfig, transformers.RobertaModel)


def _save(folder, tokenizer, config, model):
    sizes = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 1, "num_attention_heads": 2}
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        model(config(vocab_size=len(tokenizer), max_position_embeddings=WINDOW + 2, **sizes)).save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return str(folder)
