"""Recognising consensusXML, apart from its readers, which are slow to import."""

from peptally.io.text.decoding import as_utf8


def is_consensusxml(head: bytes) -> bool:
    return b"<consensusXML" in as_utf8(head)
