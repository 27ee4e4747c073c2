"""MultiplexResolver beside OpenMS's, on the multiplets of a whole run.

They are the real ones of OpenMS's fourth test case, repeated, each copy with other peptides.
"""

import itertools
import random
import re
from pathlib import Path

from harness import DATA, PEPTALLY, Command

CASE = DATA / "openms" / "multiplex" / "MultiplexResolver_4"
COPIES = 1400  # of 14 multiplets


def write_multiplets(path: Path) -> None:
    text = Path(f"{CASE}_input.consensusXML").read_text("latin-1")
    head, start, rest = text.partition("<consensusElementList>")
    multiplets, end, tail = rest.partition("</consensusElementList>")
    ids, rng = itertools.count(1), random.Random(1)
    multiplets = re.sub(r'id="e_\d+"', lambda _: f'id="e_{next(ids)}"', multiplets * COPIES)
    multiplets = re.sub(
        r'sequence="\.\([^"]*?\)(?=[A-Z]{3})',
        lambda found: found[0] + "".join(rng.choices("ADEFGILNPQSTVY", k=4)),
        multiplets,
    )
    path.write_text(head + start + multiplets + end + tail, "latin-1")


def commands(folder: Path) -> dict[str, Command]:
    """Ours, then the peer's. Their input is written to `folder`."""
    write_multiplets(source := folder / "multiplets.consensusXML")
    words: Command = [
        *("MultiplexResolver", "-ini", f"{CASE}_parameters.ini", "-threads", "2"),
        *("-in", source, "-in_blacklist", f"{CASE}_input.mzML"),
        *("-out", folder / "out.consensusXML", "-out_conflicts", folder / "lost.consensusXML"),
    ]
    return {"MultiplexResolver": [PEPTALLY, *words], "OpenMS MultiplexResolver": words}
