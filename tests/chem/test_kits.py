import pytest

from peptally.chem.kits import KITS, find_kit
from peptally.errors import SettingsError


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("TMT10", "tmt10plex"),
        ("TMTpro16", "tmt16plex"),
        ("TMTpro 18-plex", "tmt18plex"),
        ("iTRAQ_4", "itraq4plex"),
        *((name, name) for name in KITS),
    ],
)
def test_kits_are_found_however_spelled(written, name):
    assert find_kit(written) is KITS[name]


def test_unknown_kit_gets_a_suggestion():
    with pytest.raises(SettingsError, match="Did you mean 'itraq8plex'"):
        find_kit("itrak8plex")


@pytest.mark.parametrize(
    ("kit", "label", "name"),
    [
        ("tmt10plex", "TMT131N", "131"),
        ("tmt11plex", "TMT131", "131N"),
        ("tmt16plex", "126C", "126"),
        ("tmt16plex", "TMTpro-127n", "127N"),
        ("tmt16plex", "134", "134N"),
        ("tmt10plex", "tmt10plex_127C", "127C"),
        ("tmt6plex", "127.0", "127"),
        ("tmt6plex", "127N", "127"),
        ("tmt6plex-original", "129C", "129"),
        ("tmt35plex", "TMT6-128cd", "128CD"),
        ("itraq8plex", " iTRAQ 121", "121"),
    ],
)
def test_aliases(kit, label, name):
    assert KITS[kit].resolve(label) == name


@pytest.mark.parametrize(
    ("kit", "label"),
    [
        ("tmt10plex", "TMT127"),
        ("tmt10plex", "131C"),
        ("tmt6plex", "127C"),
        ("tmt6plex-original", "127N"),
        ("tmt18plex", "134"),
        ("tmt6plex", "1"),
    ],
)
def test_ambiguous_or_foreign_labels_list_the_valid_names(kit, label):
    assert not KITS[kit].fits(["126", label])
    with pytest.raises(ValueError, match="Valid names are 126, 127"):
        KITS[kit].resolve(label)


def test_largest_tolerance_is_half_the_smallest_gap():
    assert KITS["tmt10plex"].largest_tolerance == pytest.approx(0.00316, abs=1e-5)
    assert KITS["tmt35plex"].largest_tolerance == pytest.approx(0.00146, abs=1e-5)
