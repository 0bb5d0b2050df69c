"""What Python hands to the kernels: a model, a batch, room to work in, and room for the results."""

from mxtorch.runtime.native import Floats, Int32s, Int64s, Struct

LANES = 32
"""A row of logits or of hidden units is padded to a multiple of this."""

TAG, CHUNK, BUILD, CHECK = range(4)

STATE_SIZE = 8
"""Room for the fields of any state, and at the end for those of a `constraints.Progress`."""

SLOTS = 8
"""The predicates in a bucket of the hash table. Their checks, and then their entries, fill one cache line."""

PAIRS = 4
"""The pairs of an action and a weight in a sparse row."""

ACTION_BITS = 10
"""A model with more actions than fit in these has dense rows alone."""


class Weights(Struct):
    """A `MaxentLayer`. `weights.py` describes the format."""

    actions: int
    width: int  # `actions`, padded
    buckets: int
    table: Int32s  # [buckets, 2, SLOTS]
    sparse: Int32s  # [rows, PAIRS]
    dense: Floats  # [rows, width]


class PackedWeights(Struct):
    """The tensors of `MaxentLayer.pack`, and the empty `Weights` that they are to fill."""

    predicates: int
    keys: Int64s
    sizes: Int32s
    actions: Int32s
    values: Floats
    half: int  # whether the values are exact in 16 bits
    max_sparse: int  # a predicate with more features gets a dense row
    target: Weights


class Paths(Struct):
    """An `Atoms` module."""

    parts: int
    steps: int
    parents: Int32s
    offsets: Int32s
    atoms: int
    ends: Int32s
    bits: Int32s
    multipliers: Int64s


class Templates(Struct):
    """A `Predicates` module, with its templates in groups: from those that see least of the hypothesis to the most.

    A term is an atom times its multiplier, or the sum of two earlier terms, so that templates share what they have in
    common. Atoms, sums and templates are in the order of their groups, and group g has those from `[g]` to `[g + 1]`.
    """

    paths: Paths
    groups: int
    first_atom: Int32s  # [groups + 1] an atom belongs to the first group that uses it
    first_sum: Int32s  # [groups + 1]
    first_template: Int32s  # [groups + 1]
    addends: Int32s  # [sums, 2]
    terms: Int32s  # [templates] the sum of each one's atoms
    seeds: Int64s  # [templates]
    weights: Weights


class Network(Struct):
    """A `Head` of the context network, with its matrices transposed: a row for each input."""

    paths: Paths
    roles: int
    values: int
    hidden: int  # padded
    labels: Floats  # [labels × values, hidden]
    middle: Floats  # [hidden + 1, hidden] the bias is last
    output: Floats  # [hidden + 1, width] likewise, and times the network's weight


class Procedure(Struct):
    number: int
    actions: int
    width: int
    masks: Floats  # [situations, width]
    has_templates: int
    templates: Templates
    has_network: int
    network: Network


class Tables(Struct):
    """A `grammar.Tables`, but for its masks."""

    root: int
    unary_limit: int
    symbols: int
    chunk_label: Int32s
    chunk_joins: Int32s
    build_label: Int32s
    build_joins: Int32s
    priority: Int32s
    kind: Int32s
    runs: Int32s
    length: Int32s


class Goals(Struct):
    """A `constraints.Goals`."""

    inner_start: Int32s
    inner_end: Int32s
    join_end: Int32s
    goal: Int32s
    start: Int32s
    end: Int32s
    early_end: Int32s
    flat: Int32s
    after: Int32s
    lacking: Int32s


class Arena(Struct):
    """A `state.Arena` for one sentence. It cannot grow: a kernel that finds it full gives up."""

    cells: Int32s
    size: int
    capacity: int


class Hypotheses(Struct):
    """A `search.Beam` for one sentence."""

    size: int
    scores: Floats
    steps: Int32s  # the address of each one's last `Step`, or 0
    states: Int32s  # [K, STATE_SIZE]


class Heap(Struct):
    """The best `capacity` entries so far, best first. An entry is a score and two integers."""

    size: int
    capacity: int
    threshold: float  # nothing lower can enter
    scores: Floats
    sources: Int32s  # a candidate's parent, or a complete derivation's last `Step`
    actions: Int32s


class Scratch(Struct):
    """Room for scoring one hypothesis, and the logits of contexts that were scored a short while ago."""

    projected: Floats  # [1 + N, roles × hidden] the context network's vectors
    projected_width: int
    values: Int32s  # [steps of paths]
    terms: Int64s
    templates: int  # the most that a procedure has
    keys: Int64s  # [templates]
    entries: Int32s  # [3, templates] those that were found, by kind
    found: Int32s  # [groups + 1, 3] how many of each kind, before each group
    rows: Int64s
    scales: Floats
    ones: Floats
    zeros: Floats
    hidden: Floats
    sums: Floats  # [width]
    log_probs: Floats  # [width]
    contexts: Int64s  # [groups] the fingerprint of the atoms that each group and the earlier ones see
    memo_mask: int
    memo_width: int
    memo_contexts: Int64s  # [memo_mask + 1]
    memo_sums: Floats  # [memo_mask + 1, memo_width]


class Results(Struct):
    """A `FlatParses` that is being filled."""

    parses: int
    parse_capacity: int
    tag_capacity: int
    bracket_capacity: int
    parse_offsets: Int32s
    log_probs: Floats
    tag_offsets: Int32s
    tags: Int32s
    bracket_offsets: Int32s
    labels: Int32s
    starts: Int32s
    ends: Int32s


class Batch(Struct):
    """All that one call needs. Threads share the model's structs, and each has its own of the rest."""

    tables: Tables
    tag: Procedure
    chunk: Procedure
    build: Procedure
    check: Procedure

    beam_size: int  # K
    mass: float  # Q
    gap: float
    nbest: int  # M
    tags_only: int  # whether to stop after the first pass

    sentences: int
    lengths: Int32s  # [S]
    words: Int32s  # [N] rows of `tokens`
    tokens: Int32s  # [distinct words, fields of a Token]
    is_constrained: int
    goals: Goals

    arena: Arena
    beam: Hypotheses
    parents: Hypotheses  # the beam before the last step
    candidates: Heap
    completed: Heap
    scratch: Scratch
    results: Results
