"""Seeded random columns, from which the tables are made."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

Column = Any
"""A Polars series, a NumPy array or a constant."""

BASE32 = b"abcdefghijklmnopqrstuvwxyz234567"
ENGLISH = b"eeettaaooinnsshrdlucmfwypvbgk"


def either(test: Column, yes: Column, no: Column) -> Column:
    return pl.select(pl.when(test).then(pl.lit(yes)).otherwise(pl.lit(no))).to_series()


def join(*parts: Column) -> Column:
    return pl.select(pl.concat_str([pl.lit(part) for part in parts])).to_series()


def padded(numbers: Column, width: int) -> Column:
    return numbers.cast(str).str.zfill(width)


class Draws:
    """Each method gives a column of `n` values."""

    def __init__(self, seed: str) -> None:
        self.random = np.random.default_rng(zlib.crc32(seed.encode()))
        self.words = self.clipped(self.letters(10, 30000, ENGLISH), 2, 10)

    def integers(self, low: int, high: int, n: int) -> Column:
        return pl.Series(self.random.integers(low, high + 1, n))

    def reals(self, low: int, high: int, places: int, n: int) -> Column:
        """None is whole, since tools print those differently."""
        scale = 10**places
        return pl.Series(
            (self.random.integers(low * scale, high * scale, n) | 1) / scale
        )

    def chance(self, share: float, n: int) -> Column:
        return pl.Series(self.random.random(n) < share)

    def pick(
        self, values: Column, n: int, shares: Sequence[float] | None = None
    ) -> Column:
        return pl.Series(values).gather(self.random.choice(len(values), n, p=shares))

    def skewed(self, values: Column, n: int) -> Column:
        """By Zipf's law."""
        ranks = (len(values) ** self.random.random(n)).astype(int)
        return pl.Series(values).gather(ranks - 1)

    def clock(self, start: int, step: int, n: int) -> Column:
        return pl.Series(start + self.random.integers(1, step, n).cumsum())

    def letters(self, width: int, n: int, alphabet: bytes = BASE32) -> Column:
        chosen = self.random.integers(0, len(alphabet), (n, width))
        texts = np.frombuffer(alphabet, "S1")[chosen].view(f"S{width}")
        return pl.Series(texts.ravel()).cast(str)

    def clipped(self, texts: Column, shortest: int, longest: int) -> Column:
        lengths = pl.lit(self.integers(shortest, longest, len(texts)))
        return pl.select(pl.lit(texts).str.slice(0, lengths)).to_series()

    def text(
        self, count: int, n: int, separator: str = " ", words: Column = None
    ) -> Column:
        words = self.words if words is None else words
        parts = [p for _ in range(count) for p in (separator, self.skewed(words, n))]
        return join(*parts[1:])
