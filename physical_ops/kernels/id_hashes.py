"""Hashes of the ids themselves, which are the same in every batch, process and engine."""

import hashlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from evograph.engines.arrays import numbers

Words = NDArray[np.uint64]


def seed_word(seed: int) -> int:
    """64 bits that have nothing in common for two seeds, however near or large."""
    return int.from_bytes(hashlib.blake2b(hex(seed).encode(), digest_size=8).digest(), "little")


def id_hashes(ids: pa.Array, seed: int) -> Words:
    """For integers or text. Linear in their bytes."""
    salt = np.uint64(seed_word(seed))
    if ids.type == pa.int64():
        return mixed(numbers(ids).view(np.uint64) ^ salt)
    text = ids.cast(pa.large_string())
    bounds = np.frombuffer(text.buffers()[1], np.int64)[text.offset :][: len(text) + 1]
    characters = np.frombuffer(text.buffers()[2] or b"", np.uint8)[bounds[0] : bounds[-1]]
    bounds = bounds - bounds[0]
    # A text is the sum of a hash for each byte at its position.
    positions = np.arange(len(characters)) - np.repeat(bounds[:-1], np.diff(bounds))
    sums = np.zeros(len(characters) + 1, np.uint64)
    np.cumsum(mixed((positions * 256 + characters).view(np.uint64) ^ salt), out=sums[1:])
    return mixed(np.diff(sums[bounds]) ^ salt)


def mixed(words: Words) -> Words:
    """SplitMix64's output function: each bit in changes half of the bits out, and no two words collide."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
