import numpy as np
import pytest

import known_ratios


@pytest.mark.parametrize(("name", "directlfq"), [("proteobench", 0.267), ("lfqbench", 0.111)])
def test_defaults_beat_sums_and_top_3_and_directlfq(data, name, directlfq):
    mixture = getattr(known_ratios, name)(data)
    proteins = {
        method: known_ratios.our_proteins(mixture, method) for method in ("auto", "sum", "top_n")
    }
    errors, human = known_ratios.errors(mixture, proteins)
    mean = {method: np.mean(list(own.values())) for method, own in errors.items()}
    assert mean["auto"] < min(mean["sum"], mean["top_n"], directlfq)
    assert abs(human["auto"]) < 0.03


def test_spike_ins_follow_their_amounts(data):
    assert list(known_ratios.spike_slopes(data).values()) == pytest.approx([1, 1, 1], abs=0.15)


def test_silac_ratios_of_each_label_are_about_as_near_the_truth_as_maxquant(data):
    found = known_ratios.silac_ratios(data)
    assert len(found) == 4
    for ours, maxquant, truth in found.values():
        assert (
            abs(np.log2(ours / truth)) <= abs(np.log2(maxquant / truth)) + known_ratios.SILAC_MARGIN
        )
