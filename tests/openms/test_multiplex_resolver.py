import gzip
import math
import random
import re
import subprocess

import pytest
from lxml import etree

from consensus_files import load_in_openms
from multiplet_files import (
    consensusxml,
    layouts,
    multiplet,
    psm,
    resolve,
    resolver_arguments,
    value,
)
from peptally.chem.labels import LabelScheme
from peptally.errors import EmptyResultError, InputError, SettingsError
from peptally.io.parameters.ini import read_ini
from peptally.openms import run_tool
from spectra_files import mzml, spectrum

K4, K6, K8 = "K(Label:2H(4))", "K(Label:13C(6))", "K(Label:13C(6)15N(2))"
R6, R10 = "R(Label:13C(6))", "R(Label:13C(6)15N(4))"
TRIPLEX = "-algorithm:labels [][Lys4,Arg6][Lys8,Arg10]"
SEQUENCE = "-algorithm:label_sites sequence"
GOOD = multiplet([0, 8.014], psm("PEPK"))


@pytest.fixture
def source(tmp_path):
    return tmp_path / "in.consensusXML"


@pytest.fixture
def resolved(source, tmp_path):
    def resolved(multiplets, line="", **file):
        return resolve(consensusxml(source, multiplets, **file), tmp_path, line)

    return resolved


def same_text(found, expected):
    try:
        numbers = float(found), float(expected)
    except (TypeError, ValueError):
        return found == expected
    return all(map(math.isnan, numbers)) or math.isclose(*numbers, rel_tol=1e-9)


def assert_same_xml(found, expected):
    """Every element and attribute, except the unique IDs of the file and its multiplets."""
    trees = (etree.parse(path).iter(etree.Element) for path in (found, expected))
    for ours, theirs in zip(*trees, strict=True):
        assert (ours.tag, set(ours.keys())) == (theirs.tag, set(theirs.keys())), theirs.sourceline
        for name, text in theirs.items():
            if not (name == "id" and ours.tag.startswith("consensus")):
                assert same_text(ours.get(name), text), (theirs.sourceline, name, ours.get(name))


@pytest.mark.parametrize("case", [1, 2, 4])
def test_reference_cases_match_in_both_outputs(case, data, tmp_path, oms):
    stem = f"{data}/openms/multiplex/MultiplexResolver_{case}"
    line = f"-ini {stem}_parameters.ini" + f" -in_blacklist {stem}_input.mzML" * (case == 4)
    out, conflicts = resolve(f"{stem}_input.consensusXML", tmp_path, line)
    assert_same_xml(out, f"{stem}_output.consensusXML")
    assert_same_xml(conflicts, f"{stem}_output_conflicts.consensusXML")
    if case != 4:  # the schema forbids the `nan` that OpenMS writes
        assert load_in_openms(oms, out).size() == {1: 17, 2: 12}[case]


def random_multiplets(scheme):
    rng = random.Random(7)
    for _ in range(150):
        sites, samples = rng.randint(1, 4), range(len(scheme.samples))
        present = sorted(rng.sample(samples, rng.randint(1, len(samples))))
        masses = [sites * sum(one.mass for one in scheme.samples[n]) for n in present]
        shifts = [mass - masses[0] + rng.uniform(-0.02, 0.02) for mass in masses]
        shifts[-1] += rng.choice([0, 0, 0, 0, 0.5])
        anchor = rng.randrange(len(present))
        sample = present[anchor] if rng.random() < 0.8 else rng.choice(samples)
        tag = "".join(f"({one.modification})" for one in scheme.samples[sample])
        chemical = f".{tag}PEP{f'K{tag}' * (sites - 1)}R"
        peptide = f"PEP{f'L{tag}' * sites}R" if scheme.family == "Leu" else chemical
        yield multiplet(shifts, psm(peptide, anchor) * (rng.random() < 0.95), rng.randint(1, 4))


@pytest.mark.parametrize(
    "labels", ["[ICPL0][ICPL4][ICPL6][ICPL10]", "[][Leu3]", "[Dimethyl0][Dimethyl4][Dimethyl8]"]
)
def test_generated_multiplets_match_openms(labels, resolved, source, tmp_path, peer):
    scheme, line = LabelScheme.parse(labels), f"-algorithm:labels {labels}"
    line += " -algorithm:missed_cleavages 2"
    ours = resolved(random_multiplets(scheme), line, maps=["run.mzML"] * len(scheme.samples))
    (tmp_path / "peer").mkdir()
    arguments, theirs = resolver_arguments(source, tmp_path / "peer", line)
    subprocess.run([peer("MultiplexResolver"), *arguments], check=True, capture_output=True)
    for found, expected in zip(ours, theirs, strict=True):
        assert len(layouts(expected)) > 20
        assert layouts(found) == layouts(expected)
        for query in ("//PeptideHit/UserParam[@name='map_index']/@value", "//map/@size"):
            assert etree.parse(found).xpath(query) == etree.parse(expected).xpath(query)


@pytest.mark.parametrize(
    ("line", "shifts", "identification", "expected"),
    [
        (TRIPLEX, [0], psm("PEPR"), "0:0.00=1000 1:4.03=0 2:8.01=0"),
        (f"{TRIPLEX} {SEQUENCE}", [0], psm("PEPR"), "0:0.00=1000 1:6.02=0 2:10.01=0"),
        (SEQUENCE, [0], psm(f"PE{K8}P{R10}"), "0:-18.02=0 1:0.00=1000"),
        (SEQUENCE, [0, 8.014], psm("PEPR"), None),
        (SEQUENCE, [0], psm("PEPA"), None),
        (SEQUENCE, [0], "", None),
        ("-algorithm:labels [][Lys6,Arg6]", [0], psm(f"PEP{R6}"), "0:-6.02=0 1:0.00=1000"),
        (
            "-algorithm:labels [][Lys4,Arg6][Lys6,Arg10]",
            [0],
            psm(f"PEP{R6}"),
            "0:-6.02=0 1:0.00=1000 2:3.99=0",
        ),
        ("-algorithm:labels [Lys4][Lys8]", [0], psm(f"PEP{K8}"), "0:-3.99=0 1:0.00=1000"),
        ("-algorithm:labels [Lys8,Arg10]", [0], psm(f"PEP{K8}"), "0:-8.01=0 1:0.00=1000"),
        ("-algorithm:labels [Lys8,Arg10][]", [0], psm(f"PEP{K8}"), "0:-8.01=0 1:0.00=1000"),
        (
            "-algorithm:labels [][Lys4][Lys8,Arg10]",
            [0, 10.008],
            psm(f"PEP{R10}", 1),
            "0:0.00=1000 2:10.01=2000",
        ),
        ("-algorithm:labels [0][8]", [0], psm(f"PEP{K8}"), "0:-8.00=0 1:0.00=1000"),
        ("-algorithm:labels [0][8]", [0], psm("PEPK[+8.0]"), "0:-8.00=0 1:0.00=1000"),
        (f"-algorithm:labels [0][8] {SEQUENCE}", [0], psm(f"PEP{K8}"), "0:-8.01=0 1:0.00=1000"),
        ("-algorithm:labels [0][4.025]", [0], psm(".(UniMod:199)PEPR"), "0:-4.02=0 1:0.00=1000"),
        ("-labels:Lys8 7.5", [0], psm(f"PEP{K8}"), "0:-7.50=0 1:0.00=1000"),
        ("", [0, 16.028], psm("PEKPK"), None),
        ("-algorithm:max_nr_labelled_aas 1", [0, 16.028], psm("PEKPK"), "0:0.00=1000 1:16.03=2000"),
        ("-algorithm:missed_cleavages 99999", [0], psm("PEPK"), "0:0.00=1000 1:8.01=0"),
        ("", [0, 8.2], psm("PEPK"), None),
        ("-algorithm:mass_tolerance 0.3", [0, 8.2], psm("PEPK"), "0:0.00=1000 1:8.20=2000"),
        ("", [0, 0.01], psm("PEPK"), None),
        ("", [0, 8.014], psm(""), None),
        ("", [0, 8.014], psm(f"PEP{K8}", 0), None),
    ],
)
def test_one_multiplet(resolved, line, shifts, identification, expected):
    multiplets = [multiplet(shifts, identification)] + [GOOD] * (expected is None)
    out, conflicts = resolved(multiplets, line)
    assert layouts(out) == [expected or "0:0.00=1000 1:8.01=2000"]
    assert len(layouts(conflicts)) == (expected is None)
    tree = etree.parse(out)
    assert set(tree.xpath("//element/@map")) <= set(tree.xpath("//map/@id"))


@pytest.mark.parametrize(
    ("isotope", "ppm", "rt", "intensity"),
    [
        (0, 9, 100, "nan"),
        (0, -9, 105, "nan"),
        (2, 0, 95, "nan"),
        (0, 11, 100, "0"),
        (1, -11, 100, "0"),
        (3, 0, 100, "0"),
        (0, 0, 105.1, "0"),
    ],
)
def test_blacklist(resolved, tmp_path, isotope, ppm, rt, intensity):
    peak = (500 + (8.0141988 + isotope * 1.0033548) / 2) * (1 + ppm / 1e6)
    spectra = [spectrum(1, 1, {}, rt=94), spectrum(2, 1, {peak: 1.0, 300.0: 1.0}, rt=rt)]
    line = f"-in_blacklist {mzml(tmp_path / 'b.mzML', spectra)}"
    out, _ = resolved([multiplet([0], psm("PEPK"))], line)
    assert layouts(out) == [f"0:0.00=1000 1:8.01={intensity}"]


def test_bookkeeping_can_be_put_right(resolved):
    inside = psm(f"PEP{K8}") + psm(f"PEP{K8}", score=0.5) + value("feature_id", 1, "string")
    line = "-output:map_index both -output:feature_id kept -output:dummy_ids unique"
    multiplets = [multiplet([0], inside), multiplet([0], inside), multiplet([0])]
    out, conflicts = map(
        etree.parse, resolved(multiplets, f"{line} -output:conflict_sizes counted")
    )
    assert out.xpath("//UserParam[@name='map_index']/@value") == ["1"] * 6
    assert out.xpath("//consensusElement/@id") == ["e_1", "e_2"]
    assert len(out.xpath("//UserParam[@name='feature_id']")) == 2
    assert len(set(out.xpath("//element[@map='0']/@id")) - {"0"}) == 2
    assert conflicts.xpath("//map/@size") == ["1", "0"]


def test_what_is_not_interpreted_passes_through(source, tmp_path):
    foreign = f'<!--note--><x:a xmlns:x="urn:x" b="&lt;µ">text</x:a>{value("own", "é", "string")}'
    multiplets = [multiplet([0], psm(f"PEP{K8}") + foreign), multiplet([0], foreign)]
    content = consensusxml(source, multiplets, unassigned=foreign).read_bytes()
    source.write_bytes(gzip.compress(content.replace(b"<element ", b'<element odd="1" ')))
    for path in resolve(source, tmp_path):
        assert path.read_bytes().count(foreign.encode()) == 2
        assert path.read_bytes().count(b'<element odd="1" ') == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_spelling_of_the_xml_is_edited_alike(source, tmp_path, encoding):
    hit = f"<PeptideHit score='0' charge='2' sequence='PEP{K8}' />"
    inside = re.sub("<PeptideHit.*</PeptideHit>", hit, psm("PEPK"))
    decoys = "<!-- é <element map='7'/> --><![CDATA[> <consensusElement>]]>"
    text = consensusxml(source, [multiplet([0], decoys + inside)]).read_text()
    text = text.replace(' encoding="ISO-8859-1"', "").replace(' size="99"', "")
    text = re.sub(r"<(/?)(?!consensusXML)(?=[A-Za-z])", r"<\1c:", text)
    text = text.replace('map="0"', "map = '0'")
    text = text.replace("<consensusXML", '<consensusXML xmlns:c="urn:c"')
    source.write_text(text, encoding)
    tree = etree.parse(resolve(source, tmp_path)[0])
    queries = ("//c:element/@it", "//c:map/@size", "//c:PeptideHit/*/@value")
    found = [tree.xpath(query, namespaces={"c": "urn:c"}) for query in queries]
    assert found == [["0.0", "1000"], ["1", "1"], ["1"]]


def test_resolving_twice_changes_nothing(resolved, tmp_path):
    out, _ = resolved([multiplet([0], psm(f"PEP{K4}")), GOOD], TRIPLEX)
    (tmp_path / "again").mkdir()
    assert_same_xml(resolve(out, tmp_path / "again", TRIPLEX)[0], out)


@pytest.mark.parametrize(
    ("multiplets", "error", "message"),
    [
        ([], EmptyResultError, "holds no multiplet"),
        ([multiplet([0])], EmptyResultError, "none of the 1 multiplets is identified"),
        ([multiplet([0], psm(""))], EmptyResultError, "1 without a peptide"),
        ([multiplet([0, 3], psm("PEPK"))], EmptyResultError, "1 whose peptide or spacing"),
        ([multiplet([0], psm("PEPK"), charge=0)], EmptyResultError, "1 without a charge"),
        ([multiplet([0], psm("PEPK", None))], InputError, "line 3: no map_index.*subelements"),
        ([multiplet([0], psm("PEPK", 1))], InputError, "no feature in that map"),
        ([multiplet([0], psm("PEPK", "x"))], InputError, "map_index is 'x'"),
        ([multiplet([0], psm("pep?"))], InputError, "not a peptide"),
        ([multiplet([0], psm("PEPK"), first_map=5)], InputError, "not in the mapList"),
        ([GOOD.replace('mz="500.0" it', 'mz="inf" it')], InputError, "not finite"),
        ([re.sub("<centroid.*?>", "", GOOD)], InputError, "rt is ''"),
    ],
)
def test_unusable_multiplets(resolved, tmp_path, multiplets, error, message):
    with pytest.raises(error, match=message):
        resolved(multiplets)
    assert [path.name for path in tmp_path.iterdir()] == ["in.consensusXML"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-60], "cut off"),
        (lambda text: "", "is empty"),
        (lambda text: text.replace('db=""', 'db="" db=""'), "damaged"),
        (lambda text: "<mzML/>", "consensusXML was expected"),
        (lambda text: text.replace("consensusElementList", "other"), "one consensusElementList"),
        (
            lambda text: text.replace("</mapList>", '<map id="2" name="b.mzML"/></mapList>'),
            "several runs",
        ),
    ],
)
def test_damaged_files(source, tmp_path, damage, message):
    source.write_text(damage(consensusxml(source, [GOOD]).read_text()))
    with pytest.raises(InputError, match=message):
        resolve(source, tmp_path)


@pytest.mark.parametrize(
    "labels", ["[][Lys9]", "[Lys8][Dimethyl0]", "Lys8", "[Lys8][Lys8]", "[][Lys4,Lys8]", "[][0]"]
)
def test_unusable_labels(resolved, labels):
    with pytest.raises(SettingsError, match="-algorithm:labels"):
        resolved([GOOD], f"-algorithm:labels {labels}")


def test_parameters_of_openms_have_its_defaults(tmp_path, peer):
    ours, theirs = tmp_path / "ours.ini", tmp_path / "theirs.ini"
    run_tool("MultiplexResolver", ["-write_ini", str(ours)])
    subprocess.run([peer("MultiplexResolver"), "-write_ini", theirs], check=True)
    written = read_ini(ours)
    for name, item in read_ini(theirs).items():
        assert name.endswith("version") or same_text(written[name].text, item.text), name
