"""The context network's share of a batch: each word's vector, projected for each role."""

import torch
from einops import rearrange

from mxtorch.features.lexicon import Token, WordTable
from mxtorch.neural.fixed_point import FixedPointLinear
from mxtorch.parsers.ratnaparkhi.context.network import Context, input_keys
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.kernels import layout
from mxtorch.parsers.ratnaparkhi.kernels.structs import LANES
from mxtorch.runtime.jit import Array
from mxtorch.runtime.native import BUFFERS, padded, round_up

_CPU = torch.device("cpu")


class KernelContext:
    """A copy of a `Context`'s projection and heads, in the kernels' forms."""

    def __init__(self, context: Context) -> None:
        settings = context.settings
        weight = context.projection.weight.detach().numpy()
        by_role = padded(rearrange(weight, "(role unit) input -> role unit input", unit=settings.hidden), LANES, 1)
        self._projection = FixedPointLinear(rearrange(by_role, "role unit input -> (role unit) input"))
        self._nothing = self._projection(context.nothing.detach().numpy())
        # A key is linear in its field, so two tokens tell how to make any.
        zero, one = (
            input_keys(settings.inputs, Token(*torch.full((len(Token._fields), 1), n, device=_CPU))).numpy()
            for n in (0, 1)
        )
        self._inputs, self._seeds, self._multipliers = list(map(Token._fields.index, settings.inputs)), zero, one - zero
        self.units = round_up(settings.hidden, LANES)
        self.width = len(by_role) * self.units
        self.heads = {name: layout.network_of(context.head(name), settings.weight) for name in PROCEDURES}

    def project(self, context: Context, words: WordTable) -> Array:
        """[1 + N, R, U padded]: `Context.forward`. It may lie in a buffer that this thread's next call uses."""
        if not context.encoder.recurrent.fixed_point:
            return padded(context(context.text(words.to(_CPU))).numpy(), LANES)
        projected = BUFFERS.empty("projected", (1 + len(words.rows), self.width))
        projected[0] = self._nothing
        self._projection(self._encode(context, words), projected[1:])
        return projected.reshape(len(projected), -1, self.units)

    def _encode(self, context: Context, words: WordTable) -> Array:
        """[N, W]: `Encoder.forward`."""
        encoder = context.encoder
        if encoder.pretrained:
            return encoder(context.text(words.to(_CPU))).numpy()
        # Alone, the small encoder starts from vectors that depend only on the word, so each is made once.
        keys = torch.from_numpy(words.fields[self._inputs].T * self._multipliers + self._seeds)
        vectors = encoder.recurrent.embed(encoder._rows(keys))
        return encoder.recurrent.in_fixed_point()(vectors.numpy(), list(map(len, words.sentences)), words.rows)
