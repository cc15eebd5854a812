"""The compiled parser against Python's float, which rounds correctly."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from smplcp.io.decimal_kernels import GAVE_UP, PADDING, parse_lines, powers_of_five


def parse(words):
    text = np.frombuffer(bytearray("\n".join(words).encode() + b"\n".ljust(PADDING, b"\0")), "u1")
    indices, values = np.empty((len(words), 0), np.int32), np.empty((len(words), 1))
    count = parse_lines(text, np.empty(0, "u8"), powers_of_five(), indices, values.view("u8"))
    return None if count == GAVE_UP else values[:count, 0]


def random_doubles(count):
    random = np.random.default_rng(0)
    return (random.uniform(-9, 9, count) * 10.0 ** random.integers(-290, 300, count)).tolist()


@pytest.mark.parametrize("form", ["{!r}", "{:.3E}", "{:+.15e}", "{:.18e}", "{:.24e}", "{:.40f}"])
def test_every_magnitude(form):
    words = [form.format(value) for value in random_doubles(20_000)]
    assert parse(words).tobytes() == np.array(list(map(float, words))).tobytes()


def test_ties_round_to_even():
    with localcontext(prec=60):
        halves = [
            Decimal(2**53 + k) * Decimal(2) ** e for k in range(1, 200) for e in range(-3, 10)
        ]
    words = [*map(str, halves), "1e23", "9007199254740991.5", "-0", "0e999"]
    assert parse(words).tobytes() == np.array(list(map(float, words))).tobytes()


def test_a_near_tie_is_right_or_left_to_python():
    decided = 0
    for value in random_doubles(1000):
        with localcontext(prec=800):
            middle = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
        for digits in (17, 18, 19, 30, 780):
            word = f"{middle:.{digits}e}"
            if (parsed := parse([word])) is not None:
                assert parsed[0] == float(word), word
                decided += 1
    assert decided >= 2000


def test_random_words_are_read_as_python_reads_them_or_not_at_all():
    random = np.random.default_rng(1)
    for length in random.integers(1, 9, 5000):
        word = "".join(random.choice(list("001279..eD+-,/:é\0"), length))
        if (parsed := parse([word])) is not None and word:
            assert parsed[0] == float(word.replace("D", "e")), word


@pytest.mark.parametrize("word", ["1e309", "1.8e308", "4e-320", f"1e{2**64}", "1e", ".", "1 2"])
def test_the_unusual_is_left_to_python(word):
    assert parse([word]) is None
