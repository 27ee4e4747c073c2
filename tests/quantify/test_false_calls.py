import pytest

from known_calls import BACTERIAL, CALLED, UNCHANGED, UP, spike_changes


@pytest.mark.parametrize(
    ("name", "comparisons"),
    [("tmt10-ecoli-spike", 3), ("diann-ups1-ecoli", 2), ("tmt10-null-multiplex", 1)],
)
def test_unchanged_proteins_are_hardly_ever_called(data, name, comparisons):
    found = dict(UNCHANGED[name](data / name))
    assert all(rows["p_value"].count() for rows in found.values())
    assert [rows.filter(CALLED).height for rows in found.values()] == [0] * comparisons, list(found)


def test_spiked_proteins_are_found(data):
    spiked = [rows.filter(BACTERIAL).drop_nulls("p_value") for rows in spike_changes(data).values()]
    assert min(rows.select((CALLED & UP).mean()).item() for rows in spiked) > 0.9
