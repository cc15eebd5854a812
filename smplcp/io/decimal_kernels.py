"""Lines of decimal numbers to correctly rounded doubles.

The conversion is that of Lemire, "Number parsing at a gigabyte per second" (2021): the digits
times a 128-bit power of five. Whatever is unusual makes the kernel give up, for a slower parser.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from smplcp.jit import kernel

PADDING = 16  # bytes after the text: a line end, then zeros
GAVE_UP = -1

_u = np.uint64
_LEAST_POWER, _GREATEST_POWER = -342, 308
_NOT_PARSED = _u(2**64 - 1)
_ONES = _u(0x0101010101010101)
_SPACE, _TAB, _LF, _CR, _PLUS, _MINUS, _POINT, _ZERO, _E = b" \t\n\r+-.0e"
_TENS = np.array([10**k for k in range(9)], np.uint64)


@functools.cache
def powers_of_five() -> NDArray[np.uint64]:
    """The leading 128 bits of each power, as two words. Those of small reciprocals round up."""
    table = []
    for power in range(_LEAST_POWER, _GREATEST_POWER + 1):
        bits = (5 ** abs(power)).bit_length()
        if power >= 0:
            leading = (5**power << 128) >> bits
        else:
            leading = (1 << bits + 127) // 5**-power + (power >= -27)
        table += divmod(leading, 2**64)
    return np.array(table, np.uint64)


@intrinsic
def _wide_product(_: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(*(builder.zext(factor, wide) for factor in arguments))
        halves = [builder.trunc(half, word) for half in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), build


@intrinsic
def _leading_zeros(_: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda _, builder, __, a: builder.ctlz(
        a[0], ir.IntType(1)(0)
    )


@intrinsic
def _trailing_zeros(_: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda _, builder, __, a: builder.cttz(
        a[0], ir.IntType(1)(0)
    )


@intrinsic
def _eight_bytes(_: Any, text: Any, position: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        address = builder.gep(array.data, [arguments[1]])
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(text, types.uint64), build


@kernel(inline=True)
def _digits(text: Any, position: Any, number: Any) -> Any:
    """Append a run of digits to `number`, up to eight at a time and with no branch for each."""
    while True:
        word = _eight_bytes(text, position) ^ (_u(_ZERO) * _ONES)
        count = _trailing_zeros(((word + _u(0x76) * _ONES) | word) & (_u(0x80) * _ONES)) >> _u(3)
        if count == _u(0):
            return position, number
        word <<= _u(64) - _u(8) * count
        word = (word * _u(10 << 8 | 1) >> _u(8)) & _u(0x00FF00FF00FF00FF)
        word = (word * _u(100 << 16 | 1) >> _u(16)) & _u(0x0000FFFF0000FFFF)
        number = number * _TENS[count] + (word * _u(10000 << 32 | 1) >> _u(32))
        position += count
        if count < _u(8):
            return position, number


@kernel(inline=True)
def _nearest_double(digits: Any, power: int, fives: Any) -> Any:
    """The bits of digits * 10^power, if that is zero or a normal number."""
    if digits == _u(0):
        return _u(0)
    if not _LEAST_POWER <= power <= _GREATEST_POWER:
        return _NOT_PARSED
    zeros = _leading_zeros(digits)
    digits <<= zeros
    entry = _u(2 * (power - _LEAST_POWER))
    high, low = _wide_product(digits, fives[entry])
    if high & _u(0x1FF) == _u(0x1FF):  # a carry from further down could reach the rounding bit
        carry, _ = _wide_product(digits, fives[entry + _u(1)])
        low += carry
        high += _u(low < carry)
    top = high >> _u(63)
    mantissa = high >> (top + _u(9))
    exponent = (217706 * power >> 16) + 1086 + np.int64(top) - np.int64(zeros)  # log2(10) * 2^16
    tie = low <= _u(1) and -4 <= power <= 23 and mantissa << (top + _u(9)) == high
    if tie and mantissa & _u(3) == _u(1):
        mantissa -= _u(1)  # round to even
    if not 0 < exponent < 2046:
        return _NOT_PARSED
    return (_u(exponent - 1) << _u(52)) + ((mantissa + _u(1)) >> _u(1))


@kernel
def _from_many_digits(text: Any, start: Any, stop: Any, power: int, fives: Any) -> Any:
    """Keep 19 digits. The rest don't matter if rounding them down and up gives the same double."""
    digits, inexact = _u(0), False
    for position in range(start, stop):
        if text[position] == _POINT:
            continue
        if digits < _u(10**18):
            digits = digits * _u(10) + _u(text[position] - _ZERO)
        else:
            power += 1
            inexact |= text[position] != _ZERO
    bits = _nearest_double(digits, power, fives)
    return (
        _NOT_PARSED if inexact and bits != _nearest_double(digits + _u(1), power, fives) else bits
    )


@kernel(inline=True)
def _number(text: Any, position: Any, fives: Any) -> Any:
    """The position after a number, and its bits."""
    negative = text[position] == _MINUS
    start = position + _u(negative | (text[position] == _PLUS))
    stop, digits = _digits(text, start, _u(0))
    count, power = np.int64(stop - start), np.int64(0)
    if text[stop] == _POINT:
        fraction = stop + _u(1)
        stop, digits = _digits(text, fraction, digits)
        power = -np.int64(stop - fraction)
        count -= power
    position = stop
    if text[stop] | 0x21 == _E:  # d, e, D or E
        sign = text[stop + _u(1)]
        first = stop + _u(1) + _u((sign == _MINUS) | (sign == _PLUS))
        position, exponent = _digits(text, first, _u(0))
        if not _u(0) < position - first < _u(8):
            return position, _NOT_PARSED
        power += -np.int64(exponent) if sign == _MINUS else np.int64(exponent)
    if count == 0:
        return position, _NOT_PARSED
    if count <= 19:
        bits = _nearest_double(digits, power, fives)
    else:
        bits = _from_many_digits(text, start, stop, power, fives)
    return position, bits | _u(negative) << _u(63)


@kernel(inline=True)
def _after_blanks(text: Any, position: Any) -> Any:
    while text[position] == _SPACE or text[position] == _TAB:
        position += _u(1)
    return position


@kernel
def parse_lines(text: Any, limits: Any, fives: Any, indices: Any, bits: Any) -> Any:
    """Fill a row of `indices` (made 0-based) and of `bits` from each line, and count the lines.

    `text` ends with PADDING. Index k must be from 1 to limits[k].
    """
    position, end, row = _u(0), _u(len(text) - PADDING), _u(0)
    while position < end:
        position = _after_blanks(text, position)
        if text[position] != _LF and text[position] != _CR:
            if row == _u(len(bits)):
                return GAVE_UP
            for k in range(len(limits)):
                stop, index = _digits(text, position, _u(0))
                if stop - position > _u(18) or index - _u(1) >= limits[k] or text[stop] > _SPACE:
                    return GAVE_UP
                indices[row, k] = index - _u(1)
                position = _after_blanks(text, stop)
            for k in range(bits.shape[1]):
                stop, number = _number(text, position, fives)
                if number == _NOT_PARSED or text[stop] > _SPACE:
                    return GAVE_UP
                bits[row, k] = number
                position = _after_blanks(text, stop)
            if text[position] != _LF and text[position] != _CR:
                return GAVE_UP
            row += _u(1)
        position += _u(1)
    return np.int64(row)
