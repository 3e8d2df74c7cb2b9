"""Exact random variates for the compiled simulator.

The generator is SplitMix64. Its state is one integer that each function takes and returns, so it
lives in a register and every epidemic can have a stream of its own.
"""

import math

import numpy as np
from numba import njit

# These are called from compiled code only, and Python wrappers would double the time to compile.
# Inlining them all saves an eighth of the time to run.
internal = njit(
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    error_model="numpy",
    _nrt=False,
    forceinline=True,
)

_U = np.uint64
_INVERSION_BELOW = 14.0  # mean up to which walking the pmf beats rejection
_LANES_UP_TO = 128  # trials up to which comparing bits beats both
_RECIPROCAL = 1.0 / np.maximum(np.arange(128), 1)
_LOG_FACTORIAL = np.array([math.lgamma(k + 1.0) for k in range(1024)])


@internal
def next_word(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return 64 random bits and the new state."""
    state = state + _U(0x9E3779B97F4A7C15)
    word = (state ^ (state >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31)), state


@internal
def stream(key: np.uint64, index: int) -> np.uint64:
    """Return the starting state of epidemic number `index`."""
    return next_word(key ^ next_word(_U(index))[0])[0]


@internal
def uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """Draw from the open interval (0, 1)."""
    word, state = next_word(state)
    return (float(np.int64(word >> _U(12))) + 0.5) * 2.0**-52, state


@internal
def normal(state: np.uint64) -> tuple[float, np.uint64]:
    """Draw a standard normal by the polar method."""
    while True:
        u, state = uniform(state)
        v, state = uniform(state)
        radius = (2 * u - 1) ** 2 + (2 * v - 1) ** 2
        if radius < 1:
            return (2 * u - 1) * math.sqrt(-2 * math.log(radius) / radius), state


@internal
def unit_gamma(variation: float, state: np.uint64) -> tuple[float, np.uint64]:
    """Draw a gamma with mean 1 and this coefficient of variation (Marsaglia and Tsang)."""
    shape = 1 / variation**2
    scale = variation**2
    if shape < 1:
        u, state = uniform(state)
        scale *= u ** (1 / shape)
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z, state = normal(state)
        v = (1 + c * z) ** 3
        u, state = uniform(state)
        if v > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v))):
            return d * v * scale, state


@internal
def _log_factorial(k: float) -> float:
    if k < _LOG_FACTORIAL.size:
        return float(_LOG_FACTORIAL[int(k)])
    return (k + 0.5) * math.log(k) - k + 0.9189385332046728 + (1 / 12 - 1 / (360 * k * k)) / k


@internal
def _count_bits(word: np.uint64) -> int:
    word = word - ((word >> _U(1)) & _U(0x5555555555555555))
    word = (word & _U(0x3333333333333333)) + ((word >> _U(2)) & _U(0x3333333333333333))
    word = (word + (word >> _U(4))) & _U(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * _U(0x0101010101010101)) >> _U(56)))


@internal
def _by_lanes(n: int, p: float, state: np.uint64) -> tuple[int, np.uint64]:
    """Run up to 64 trials at once: each bit lane compares its uniform with p, digit by digit."""
    digits = _U(np.int64(p * 2.0**63)) << _U(1)
    undecided = _U(0xFFFFFFFFFFFFFFFF) >> _U(64 - n)
    below = _U(0)
    while undecided:
        for _ in range(8):  # a fixed run keeps the branch predictable
            word, state = next_word(state)
            below |= undecided & word & (_U(0) - (digits >> _U(63)))
            undecided &= ~word
            digits <<= _U(1)
    return _count_bits(below), state


@internal
def _by_inversion(
    n: int, odds: float, none: float, u: float, state: np.uint64
) -> tuple[int, np.uint64]:
    """Walk up the pmf from `none`, the chance of no success."""
    while True:
        mass = none
        for k in range(min(n + 1, _RECIPROCAL.size - 1)):
            if u <= mass:
                return k, state
            u -= mass
            mass *= odds * (n - k) * _RECIPROCAL[k + 1]
        u, state = uniform(state)  # rounding left a sliver of mass unassigned


@internal
def _by_rejection(n: int, p: float, state: np.uint64) -> tuple[int, np.uint64]:
    """Hörmann's transformed rejection (BTRS), for p <= 1/2 and n p >= 10."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u, state = uniform(state)
        v, state = uniform(state)
        edge = 0.5 - abs(u - 0.5)
        k = np.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5)
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return int(k), state
        if k < 0 or k > n:
            continue
        v *= (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)
        mode = np.floor((n + 1) * p)
        odds = p / (1 - p)
        if abs(k - mode) <= 24:  # a short product is cheaper than six logarithms
            above, under = 1.0, 1.0
            for j in range(int(min(k, mode)) + 1, int(max(k, mode)) + 1):
                above *= odds * (n - j + 1)
                under *= j
            if (v * under <= above) if k >= mode else (v * above <= under):
                return int(k), state
        elif math.log(v) <= (
            _log_factorial(mode)
            - _log_factorial(k)
            + (_log_factorial(n - mode) - _log_factorial(n - k))
            + (k - mode) * math.log(odds)
        ):
            return int(k), state


@internal
def binomial(n: int, p: float, state: np.uint64) -> tuple[int, np.uint64]:
    """Draw Binomial(n, p) exactly."""
    if n <= 0 or not p > 0:
        return 0, state
    if p >= 1:
        return n, state
    if n <= _LANES_UP_TO:
        k, state = _by_lanes(min(n, 64), p, state)
        if n > 64:
            more, state = _by_lanes(n - 64, p, state)
            k += more
        return k, state
    rare = min(p, 1 - p)
    if n * rare < _INVERSION_BELOW:
        u, state = uniform(state)
        k, state = _by_inversion(n, rare / (1 - rare), math.exp(n * math.log1p(-rare)), u, state)
    else:
        k, state = _by_rejection(n, rare, state)
    return (k if p <= 0.5 else n - k), state


@internal
def infections(n: int, hazard: float, state: np.uint64) -> tuple[int, np.uint64]:
    """Draw Binomial(n, 1 - exp(-hazard)), which is equation 1, mostly without a logarithm."""
    k = 0
    mean = n * hazard
    if hazard > 1e-3:
        k, state = binomial(n, -math.expm1(-hazard), state)
    else:
        # exp(hazard) - 1; the next term is below double precision.
        odds = hazard * (1 + hazard * (1 / 2 + hazard * (1 / 6 + hazard * (1 / 24 + hazard / 120))))
        if mean >= _INVERSION_BELOW:
            k, state = _by_rejection(n, odds / (1 + odds), state)
        else:
            u, state = uniform(state)
            if u > 1 - mean:  # otherwise u < exp(-mean), and nobody is infected
                k, state = _by_inversion(n, odds, math.exp(-mean), u, state)
    return k, state
