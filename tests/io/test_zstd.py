"""The zstd compressions of mzML, written here from their definitions."""

import base64
import struct
import sys

import numpy as np
import pynumpress
import pytest

from peptally.errors import InputError
from spectra_files import array, mzml, read_whole, spectrum, term

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TYPES = {"<f4": "MS:1000521", "<f8": "MS:1000523", "<i4": "MS:1000519", "<i8": "MS:1000522"}


def shuffled(values):
    return values.view(np.uint8).reshape(-1, values.itemsize).T.tobytes()


def dictionary(values):
    entries, indices = np.unique(values, return_inverse=True)
    indices = indices.astype(np.min_scalar_type(len(entries)))
    header = struct.pack("<QQ", 16 + entries.nbytes, len(entries))
    return header + shuffled(entries) + shuffled(indices)


def intensities(folder, content, count, accession, dtype="<f8"):
    peaks = dict.fromkeys(100.0 + np.arange(count), 1.0)
    terms = term("MS:1000515") + term(TYPES[dtype]) + term(accession)
    text = base64.b64encode(zstd.compress(content)).decode()
    packed = f"<binaryDataArray>{terms}<binary>{text}</binary></binaryDataArray>"
    record = spectrum(1, 1, peaks).replace(array("MS:1000515", [*peaks.values()]), packed)
    return read_whole(mzml(folder / "r.mzML", [record]))[2][0].intensity


@pytest.mark.parametrize(
    ("accession", "layout"),
    [("MS:1003780", np.ndarray.tobytes), ("MS:1003781", shuffled), ("MS:1003782", dictionary)],
)
def test_lossless_layouts(tmp_path, accession, layout):
    random = np.random.default_rng(1)
    sizes = [(0, 0), (1, 1), (255, 300), (256, 300), (66_000, 70_000), (1, 200_000)]
    for (distinct, count), dtype in zip(sizes, [*TYPES, "<f8", "<f4"], strict=True):
        values = np.resize(random.permutation(distinct) * 1001.7, count).astype(dtype)
        found = intensities(tmp_path, layout(values), count, accession, dtype)
        np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize(
    ("accession", "codec", "scale"),
    [("MS:1003783", "linear", [1e4]), ("MS:1003784", "pic", []), ("MS:1003785", "slof", [5e3])],
)
def test_after_numpress(tmp_path, accession, codec, scale):
    packed = getattr(pynumpress, f"encode_{codec}")(np.linspace(3, 9000, 50), *scale)
    expected = getattr(pynumpress, f"decode_{codec}")(packed)
    np.testing.assert_allclose(intensities(tmp_path, bytes(packed), 50, accession), expected)


def test_a_damaged_dictionary_is_refused(tmp_path):
    sound = dictionary(np.array([5.0, 7.0, 5.0]))
    for content in (sound[:-1], sound[:-1] + b"\x02", b"\xff" + sound[1:], sound[:9]):
        with pytest.raises(InputError, match="dictionary does not fit"):
            intensities(tmp_path, content, 3, "MS:1003782")
