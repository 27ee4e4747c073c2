"""What a run is called, whichever of its files is named."""

import os
import re
from urllib.parse import unquote

_INSIDE_BRUKER_FOLDER = re.compile(r"(?i)(?<=\.d)[/\\]+analysis\.(tdf|tsf|baf)(_bin)?$")
_KNOWN_EXTENSIONS = re.compile(
    r"(\.(gz|mzml|mzxml|sqmass|raw|wiff2?|wiff\.scan|d|d\.zip|mzmlb|mgf|idxml|pep\.xml|pepxml|mzid|mztab|pin|pout|txt"
    r"|tsv|csv|parquet|consensusxml|featurexml|dia|htrms))+$",
    re.IGNORECASE,
)


def is_rewritten(header: str, name: str) -> bool:
    """Whether `header` is `name` without its punctuation, as R makes `X1.a` of `1-a`."""
    if not re.fullmatch(r"[\w. ]+", header):
        return False
    written, meant = (re.sub(r"[\W_]+", ".", text).casefold() for text in (header, name))
    return written == meant or (written == f"x{meant}" and not name[:1].isalpha())


def run_name(path: str | os.PathLike[str]) -> str:
    """A file's name without folder and known extensions, from a Windows path or a URI too."""
    whole = os.fspath(path)
    if whole.lower().startswith("file:"):
        whole = unquote(whole)
    whole = _INSIDE_BRUKER_FOLDER.sub("", whole)
    name = re.split(r"[/\\]", whole.rstrip("/\\"))[-1]
    return _KNOWN_EXTENSIONS.sub("", name)
