"""Small mzML files, written term by term, and whole runs read in one piece."""

import base64
import zlib

import numpy as np
import polars as pl

from peptally.io.spectra import read_spectra


def term(accession, value="", extra=""):
    return f'<cvParam cvRef="MS" accession="{accession}" name="x" value="{value}" {extra}/>'


def array(kind, values, dtype="<f8", packed=True):
    raw = np.asarray(values, dtype=dtype).tobytes()
    number_type = {"<f8": "MS:1000523", "<f4": "MS:1000521", "<i4": "MS:1000519"}[dtype]
    text = base64.b64encode(zlib.compress(raw) if packed else raw).decode()
    terms = term(kind) + term(number_type) + term("MS:1000574" if packed else "MS:1000576")
    return f"<binaryDataArray>{terms}<binary>{text}</binary></binaryDataArray>"


def precursor(mz, parent=None, charge=2, offset=1.0, activation="MS:1000422"):
    reference = f' spectrumRef="scan={parent}"' if parent else ""
    window = term("MS:1000827", mz) + term("MS:1000828", offset) + term("MS:1000829", offset)
    ion = term("MS:1000744", mz) + (term("MS:1000041", charge) if charge else "")
    return (
        f"<precursor{reference}><isolationWindow>{window}</isolationWindow>"
        f"<selectedIonList><selectedIon>{ion}</selectedIon></selectedIonList>"
        f"<activation>{term(activation)}</activation></precursor>"
    )


def spectrum(number, level, peaks, precursors=(), faims=None, rt=None, profile=False, **encoding):
    time = term("MS:1000016", number if rt is None else rt, 'unitAccession="UO:0000010"')
    terms = term("MS:1000511", level) + term("MS:1000128" if profile else "MS:1000127")
    terms += term("MS:1001581", faims) if faims else ""
    arrays = array("MS:1000514", list(peaks)) + array("MS:1000515", [*peaks.values()], **encoding)
    return (
        f'<spectrum id="scan={number}" defaultArrayLength="{len(peaks)}">{terms}'
        f"<scanList><scan>{time}</scan></scanList>"
        f"<precursorList>{''.join(precursors)}</precursorList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )


def mzml(path, spectra):
    body = "".join(spectra)
    path.write_text(f'<mzML><run id="r"><spectrumList>{body}</spectrumList></run></mzML>')
    return path


def read_whole(path, wanted=None, with_mobility=False):
    """The scan table, the precursor table, and each spectrum's arrays."""
    batches = list(read_spectra(path, wanted, with_mobility=with_mobility))
    arrays = [
        batch.peaks.take(np.array([i])) for batch in batches for i in range(batch.scans.height)
    ]
    if not batches:
        return pl.DataFrame(), pl.DataFrame(), []
    return pl.concat(b.scans for b in batches), pl.concat(b.precursors for b in batches), arrays
