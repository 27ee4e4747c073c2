import pytest

from peptally.chem.kits import KITS, find_kit, plain_label
from peptally.chem.reagents import TAG_OF_KIT
from peptally.chem.unimod import ISOBARIC_TAGS


@pytest.mark.parametrize("kit", KITS.values(), ids=KITS)
def test_a_kit_has_a_known_tag_and_channels_that_read_as_themselves(kit):
    assert {tag.name: tag.mass for tag in ISOBARIC_TAGS}[TAG_OF_KIT[kit.name]] == kit.tag_mass
    assert tuple(map(plain_label, kit.channels)) == kit.channels


def test_dileu_has_the_published_masses():
    published = [115.12476, 115.13108, 116.12812, 116.13444, 116.14028, 117.13147]
    published += [117.13731, 117.14363, 118.13483, 118.14067, 118.14699, 118.15283]
    kit = find_kit("DiLeu 12-plex")
    assert kit.mz == pytest.approx(published, abs=1e-5)
    assert [kit.resolve(one) for one in ("DiLeu-116C", "118.1528")] == ["116c", "118d"]
    assert plain_label("120a") is None
