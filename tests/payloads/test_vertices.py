import io
import subprocess
import sys

import numpy as np
import pytest
from support import TESTDATA, read, round_trip

import ecgzip
from ecgzip.container.reader import Reader
from ecgzip.payloads.vertices.bit_fields import pack_fields, unpack_fields


def parts(data):
    return [block.parts[0] for _, block in Reader(io.BytesIO(data)).contents() if block]


def test_a_fixed_payload_is_64_plus_16_bits_a_vertex_and_plain_bit_operations_decode_it():
    data = ecgzip.compress(TESTDATA / "208x", algorithm="sapa2", max_error=10, block="100s")
    decoded, original = ecgzip.decompress(data).channels[0], read(TESTDATA / "208x").channels[0]
    for part, (_, times, values) in zip(parts(data), ecgzip.open(data).vertices(), strict=True):
        assert 8 * len(part.data) == 64 + 16 * len(times)
        time, found = int.from_bytes(part.data[:8], "big") - 1, []
        for at in range(8, len(part.data), 2):
            word = part.data[at] << 8 | part.data[at + 1]
            time += (word >> 11) + 1
            found.append((time, word & 0x7FF))
        assert found == list(zip(times, values, strict=True)) and np.array_equal(original[times], values)
        span = np.arange(times[0], times[-1] + 1)
        assert np.abs(np.interp(span, times, values) - decoded[span]).max() <= 0.5


@pytest.mark.parametrize("top, bits", [(1023, 11), (1024, 12), (2**31 - 1, 32)])
def test_a_wide_signal_gets_a_wider_field_and_is_never_clipped(top, bits):
    samples = np.array([-top, top, -top, 0], np.int32)
    options = {"algorithm": "sapa2", "max_error": 0}
    assert parts(ecgzip.compress(samples, fs=360, **options))[0].parameters[:2] == bytes([5, bits])
    assert np.array_equal(round_trip(samples, **options), samples)


@pytest.mark.parametrize("keys, longest", [("", 32), (":time-bits=8", 256), (":pack=entropy", 999)])
def test_a_segment_is_as_long_as_the_packing_allows(keys, longest):
    data = ecgzip.compress(np.zeros(1000, np.int16), fs=360, algorithm="sapa2" + keys, max_error=1)
    assert np.diff(next(ecgzip.open(data).vertices())[1]).max() == longest


def test_entropy_packing_is_smaller():
    fixed, packed = (
        ecgzip.compress(TESTDATA / "208x", algorithm=f"sapa2:pack={p}", max_error=10) for p in ("fixed", "entropy")
    )
    assert len(packed) < 0.75 * len(fixed)


@pytest.mark.parametrize("width", range(2, 57))
def test_fields_of_any_width_lie_back_to_back(width):
    for count in (1, 2, 7, 8, 9, 50):
        fields = np.random.default_rng(count).integers(0, 2**width, count, np.uint64)
        bits = pack_fields(fields, width)
        assert bits.to01() == "".join(f"{field:0{width}b}" for field in fields.tolist())
        assert np.array_equal(unpack_fields(bits, width, count), fields)


@pytest.mark.parametrize("algorithm, needed", [("sapa2", True), ("sapa2:pack=entropy", False), ("beat", False)])
def test_bitarray_is_loaded_only_for_fixed_fields(algorithm, needed):
    code = f"import ecgzip, sys; ecgzip.compress([1, 5, 2], fs=9, algorithm='{algorithm}', max_error=1)"
    code += "; print(*sys.modules)"
    assert ("bitarray" in subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()) == needed
