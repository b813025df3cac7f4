"""The hash that exported Verilog computes over its ROMs. It is not cryptographic."""

from collections.abc import Iterable
from itertools import zip_longest

HASH_BITS, POLYNOMIAL = 32, 0x04C11DB7
FIRST_STATE = _MASK = (1 << HASH_BITS) - 1


def rom_hash(roms: Iterable[list[int]]) -> int:
    """Step a CRC register once per address, and XOR in every ROM's word at that address.

    Each word is shifted left by its ROM's index, so that swapping two ROMs changes the hash.
    """
    state = FIRST_STATE
    for words in zip_longest(*roms, fillvalue=0):
        state = state << 1 & _MASK ^ POLYNOMIAL * (state >> HASH_BITS - 1)
        for number, word in enumerate(words):
            word <<= number
            while word:
                state, word = state ^ word & _MASK, word >> HASH_BITS
    return state
