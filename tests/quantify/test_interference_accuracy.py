import known_interference


def test_the_defaults_beat_plain_sums_on_generated_studies():
    plain, ours = known_interference.plain_and_default(seeds=3)
    assert ours.error <= 0.6 * plain.error
    assert ours.found >= 0.95
    assert ours.false <= 0.08


def test_real_spike_ins_come_nearer_while_the_background_stays_flat(data):
    plain_spiked, plain_flat = known_interference.erwinia_errors(data, known_interference.PLAIN)
    spiked, flat = known_interference.erwinia_errors(data, {})
    assert spiked < 0.85 * plain_spiked
    assert flat < 1.1 * plain_flat
