"""Renew the package's table of modifications from a copy of Unimod's `unimod.xml`.

python scripts/renew_unimod.py path/to/unimod.xml
"""

import argparse
import xml.etree.ElementTree as ET
from pathlib import Path

TABLE = Path(__file__).parents[1] / "python/peptally/chem/data/unimod.tsv"
NOTICE = """\
# Derived from Unimod (www.unimod.org; Creasy and Cottrell, Proteomics 2004, 4:1534).
# Copyright (C) 2002-2006 Unimod. Under the Design Science License, without any warranty: see
# UNIMOD-LICENSE beside this file. This is peptally's extract of some fields, not Unimod itself,
# made by scripts/renew_unimod.py from entries that were last changed on {changed}.
# name\taccession\tmonoisotopic mass\tcomposition\tsites\tneutral losses (site=mass)
"""
SPACE = {"": "http://www.unimod.org/xmlns/schema/unimod_2"}


def site_text(specificity: ET.Element) -> str:
    """`M`, `N-term`, `N-term Q` or `Protein N-term`."""
    position, site = specificity.attrib["position"], specificity.attrib["site"]
    if position == "Anywhere":
        return site
    return position.removeprefix("Any ") + (f" {site}" if len(site) == 1 else "")


def row(modification: ET.Element) -> str:
    (delta,) = modification.findall("delta", SPACE)
    specificities = sorted(modification.findall("specificity", SPACE), key=site_text)
    losses = [
        f"{site_text(specificity)}={loss.attrib['mono_mass']}"
        for specificity in specificities
        for loss in specificity.findall("NeutralLoss", SPACE)
        if float(loss.attrib["mono_mass"])
    ]
    fields = (
        modification.attrib["title"],
        modification.attrib["record_id"],
        delta.attrib["mono_mass"],
        " ".join(f"{one.attrib['symbol']}({one.attrib['number']})" for one in delta),
        ",".join(dict.fromkeys(map(site_text, specificities))),
        ",".join(dict.fromkeys(losses)),
    )
    return "\t".join(fields) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("xml", type=Path, help="from www.unimod.org/xml/unimod.xml")
    parser.add_argument("--out", type=Path, default=TABLE)
    options = parser.parse_args()
    try:
        found = ET.parse(options.xml).findall("modifications/mod", SPACE)
    except (OSError, ET.ParseError) as fault:
        parser.error(f"{options.xml} cannot be read: {fault}")
    if not found:
        parser.error(f"{options.xml} has no modifications. Give unimod.xml, not unimod_tables.xml.")
    found.sort(key=lambda one: int(one.attrib["record_id"]))
    changed = max(one.attrib["date_time_modified"] for one in found)[:10]
    text = NOTICE.format(changed=changed) + "".join(map(row, found))
    options.out.write_text(text, encoding="utf-8", newline="\n")
    print(f"Wrote {len(found)} modifications to {options.out}.")


if __name__ == "__main__":
    main()
