"""The parts of mzML that written spectra and chromatograms have in common."""

import hashlib
import re
from collections.abc import Iterable
from typing import BinaryIO

from peptally.io.text.xml_text import escape


def unit_of(accession: str, name: str) -> str:
    return f' unitCvRef="{accession[:2]}" unitAccession="{accession}" unitName="{name}"'


def term(number: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}"{unit}/>\n'


MZ = unit_of("MS:1000040", "m/z")
COUNTS = unit_of("MS:1000131", "number of detector counts")


def header(run: str, content: str) -> str:
    """All up to the list of spectra or chromatograms, with the terms of `content` stating which."""
    run_id = re.sub(r"^(?![A-Za-z_])|[^A-Za-z0-9_.-]", "_", run)  # must be an XML name
    return f"""<?xml version="1.0" encoding="utf-8"?>
<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">
<mzML xmlns="http://psi.hupo.org/ms/mzml" id="{escape(run)}" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="Proteomics Standards Initiative Mass Spectrometry Ontology" \
URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription>
<fileContent>
{content}</fileContent>
</fileDescription>
<softwareList count="1">
<software id="peptally" version="">
{term(1000799, "custom unreleased software tool", "peptally")}</software>
</softwareList>
<instrumentConfigurationList count="1">
<instrumentConfiguration id="instrument">
{term(1000031, "instrument model")}</instrumentConfiguration>
</instrumentConfigurationList>
<dataProcessingList count="1">
<dataProcessing id="writing">
<processingMethod order="0" softwareRef="peptally">
{term(1000544, "Conversion to mzML")}</processingMethod>
</dataProcessing>
</dataProcessingList>
<run id="{run_id}" defaultInstrumentConfigurationRef="instrument">
"""


def finish(out: BinaryIO, kind: str, offsets: Iterable[bytes]) -> None:
    """All after the last spectrum or chromatogram: its index, and the checksum. `out` is "w+b"."""
    out.write(f"</{kind}List>\n</run>\n</mzML>\n".encode())
    start = out.tell()
    out.write(f'<indexList count="1">\n<index name="{kind}">\n'.encode())
    out.writelines(offsets)
    out.write(b"</index>\n</indexList>\n")
    out.write(b"<indexListOffset>%d</indexListOffset>\n<fileChecksum>" % start)
    out.seek(0)
    checksum = hashlib.sha1(usedforsecurity=False)
    while piece := out.read(1 << 20):
        checksum.update(piece)
    out.write(f"{checksum.hexdigest()}</fileChecksum>\n</indexedmzML>\n".encode())
