import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detail_layers.command_line.formats.text import Text

seeded = settings(max_examples=150, deadline=None, derandomize=True, database=None)
PATTERNS = ["%r", "%.6f", "%e", "%+.17g", "%.3E", "%g", "%.0f"]


@seeded
@given(st.lists(st.floats(-1e20, 1e20), min_size=1), st.sampled_from(PATTERNS))
def test_numbers_are_read_as_python_reads_them(values, pattern):
    words = [pattern % value for value in values]
    text = Text(" ".join(words).encode())
    assert text.numbers(np.arange(len(words))).tolist() == [float(word) for word in words]


@seeded
@given(
    st.integers(0, 99), st.integers(-9, 7), st.sampled_from(PATTERNS), st.sampled_from("\n\r\t ")
)
def test_replaced_numbers_keep_the_change_and_the_rest_its_bytes(seed, power, pattern, gap):
    random = np.random.default_rng(seed)
    words = [pattern % value for value in (random.normal(size=20) * 10.0**power).tolist()]
    text, shift = Text(gap.join(words).encode()), 10.0 ** (power - 3)
    wanted = np.array(words, float)[::2] + shift
    text.numbers(np.arange(20))
    text.put(np.arange(0, 20, 2), wanted)
    result = b"".join(text.pieces()).decode().split(gap)
    assert result[1::2] == words[1::2]
    assert np.array(result[::2], float) == pytest.approx(wanted, abs=0.06 * shift, rel=0)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"1.250000 2.000000", b"1.750000 2.500000"),
        (b"1,250 2,000", b"1,750 2,500"),
        (b"1.2500e+00 2.0000e+00", b"1.7500e+00 2.5000e+00"),
        (b"-1.#IND -0.2500", b"-1.#IND 0.2500"),
    ],
)
def test_replaced_numbers_keep_their_style(before, after):
    text = Text(before)
    text.put(np.arange(2), text.numbers(np.arange(2)) + 0.5)
    assert b"".join(text.pieces()) == after
