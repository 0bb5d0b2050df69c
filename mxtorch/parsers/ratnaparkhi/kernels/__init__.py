"""The whole parse of a batch as one call of machine code, for the CPU. It agrees with the torch engine to rounding.

A GPU wants one step of all sentences at a time. A CPU wants all steps of one sentence, whose records then stay in its
cache, with no Python between the steps.

    decoder   the call, from words to flat arrays        Python
    context   the encoder's vectors for that call        Python
    layout    a model, copied into the kernels' forms    Python
    structs   those forms                                both
    passes    the three passes and the result            compiled, as are the rest
    search    Table 4
    scoring   from a state to log-probabilities
    weights   the hash table of predicates
    records   lets `transitions.py` compile, so that the rules of the four procedures are written once

The compiled modules import Numba, and are themselves imported only when the cache of `runtime/native.py` is cold.
"""
