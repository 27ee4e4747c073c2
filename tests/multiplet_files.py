"""Small consensusXML files of multiplets, and calling MultiplexResolver on them."""

import shlex

from lxml import etree

from peptally.openms import run_tool


def value(name, text, kind="int"):
    return f'<UserParam type="{kind}" name="{name}" value="{text}"/>'


def psm(sequence, index=0, mz=500.0, score=0.01, tag="PeptideIdentification", kind="target"):
    hit = (
        f'<PeptideHit score="{score}" sequence="{sequence}" charge="2" protein_refs="PH_0">'
        f"{value('target_decoy', kind, 'string')}</PeptideHit>"
    )
    return (
        f'<{tag} identification_run_ref="PI_0" score_type="q-value" higher_score_better="false" '
        f'significance_threshold="0" MZ="{mz}" RT="100">{hit if sequence else ""}'
        f"{'' if index is None else value('map_index', index)}</{tag}>"
    )


def multiplet(shifts, inside="", charge=2, intensities=None, first_map=0):
    """Features at m/z 500 + shift / charge, in maps that are mere positions."""
    places = [500 + shift / (charge or 1) for shift in shifts]
    intensities = intensities or [1000 * (n + 1) for n in range(len(shifts))]
    elements = "".join(
        f'<element map="{n}" id="{n + 1}" rt="100" mz="{mz}" it="{it}" charge="{charge}"/>'
        for n, (mz, it) in enumerate(zip(places, intensities, strict=True), first_map)
    )
    return (
        f'<consensusElement id="e_@" quality="1" charge="{charge}">'
        f'<centroid rt="100" mz="{places[0]}" it="1000"/>'
        f"<groupedElementList>{elements}</groupedElementList>{inside}</consensusElement>\n"
    )


def consensusxml(path, multiplets, maps=("run.mzML",) * 2, unassigned=""):
    listed = "".join(
        f'<map id="{n}" name="{name}" label="label {n}" size="99"/>' for n, name in enumerate(maps)
    )
    numbered = "".join(each.replace("@", str(n), 1) for n, each in enumerate(multiplets, 1))
    path.write_text(
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
        '<consensusXML version="1.7" id="cm_1" experiment_type="labeled_MS1">'
        '<IdentificationRun id="PI_0" date="2020-01-01T00:00:00" search_engine="x" '
        'search_engine_version="1"><SearchParameters db="" db_version="" taxonomy="" '
        'mass_type="monoisotopic" charges="" enzyme="trypsin" missed_cleavages="0" '
        'precursor_peak_tolerance="0" precursor_peak_tolerance_ppm="false" '
        'peak_mass_tolerance="0" peak_mass_tolerance_ppm="false"/>'
        '<ProteinIdentification score_type="" higher_score_better="true" '
        'significance_threshold="0"><ProteinHit id="PH_0" accession="P1" score="0" sequence=""/>'
        f"</ProteinIdentification></IdentificationRun>{unassigned}"
        f'<mapList count="{len(maps)}">{listed}</mapList>\n'
        f"<consensusElementList>{numbered}</consensusElementList></consensusXML>",
        encoding="utf-8",
    )
    return path


def resolver_arguments(source, folder, line):
    outputs = folder / "out.consensusXML", folder / "conflicts.consensusXML"
    files = ["-in", source, "-out", outputs[0], "-out_conflicts", outputs[1]]
    return [*map(str, files), *shlex.split(line)], outputs


def resolve(source, folder, line=""):
    """The paths of both outputs."""
    arguments, outputs = resolver_arguments(source, folder, line)
    run_tool("MultiplexResolver", arguments)
    return outputs


def layouts(path):
    """For each multiplet: its elements' map, shift from m/z 500 and intensity, as text."""
    return [
        " ".join(
            f"{each.get('map')}:{(float(each.get('mz')) - 500) * int(each.get('charge')):z.2f}"
            f"={float(each.get('it')):g}"
            for each in feature.iter("element")
        )
        for feature in etree.parse(path).iter("consensusElement")
    ]
