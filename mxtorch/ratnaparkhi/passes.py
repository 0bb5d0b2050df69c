"""The three passes over a batch of sentences. Parsing runs them with the search, and training with the gold actions."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from mxtorch.core.ragged import Ragged
from mxtorch.ratnaparkhi.arena import Arena
from mxtorch.ratnaparkhi.beam import Beam, Derivations
from mxtorch.ratnaparkhi.forest import attach_tags, detect_chunks, link
from mxtorch.ratnaparkhi.lexicon import Words
from mxtorch.ratnaparkhi.procedures import Build, Check, Chunk, Procedure, Tag
from mxtorch.ratnaparkhi.records import Token
from mxtorch.ratnaparkhi.tables import Tables
from mxtorch.ratnaparkhi.templates import STATES

Driver = Callable[[Sequence[Procedure], Beam], Derivations]
"""Takes the hypotheses at the start of a pass to its end, by applying these procedures in turn."""


def run_passes(arena: Arena, tables: Tables, words: Words, drive: Driver) -> Derivations:
    """The derivations of the third pass. Those of each pass are the hypotheses with which the next one starts."""
    tagged = run_tagger(arena, words, drive)
    leaves = attach_tags(arena, tables, tagged)
    chunked = drive([Chunk(arena, tables)], _start("chunk", tagged.sentence, tagged.score, leaves))
    forests = detect_chunks(arena, tables, chunked)
    third: list[Procedure] = [Build(arena, tables), Check(arena, tables)]
    return drive(third, _start("build", chunked.sentence, chunked.score, forests))


def run_tagger(arena: Arena, words: Words, drive: Driver) -> Derivations:
    """The first pass alone."""
    sentences = Ragged.of(words.lengths)
    before, after = link(arena.next_addresses(Token, len(sentences.owner)), sentences)
    tokens = arena.append(words.tokens._replace(initial=(before == 0).int(), prev=before, next=after))
    sentence = torch.arange(len(words.lengths), device=tokens.device)
    score = torch.zeros_like(sentence, dtype=torch.float32)
    return drive([Tag(arena, words.choices)], _start("tag", sentence, score, tokens[sentences.starts]))


def _start(procedure: str, sentence: Tensor, score: Tensor, focus: Tensor) -> Beam:
    state = focus.new_zeros(len(STATES[procedure]), len(focus))
    state[0] = focus
    return Beam(sentence, score, state, torch.zeros_like(sentence))
