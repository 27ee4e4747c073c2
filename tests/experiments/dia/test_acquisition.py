import numpy as np
import polars as pl

from peptally.experiments.dia.acquisition import cycle_time, segments_of
from peptally.experiments.dia.run import collect_run
from peptally.io.spectra import read_spectra


def test_real_staggered_windows_serve_in_pairs(data):
    run = collect_run(read_spectra(data / "dia-hela-narrow/BCS_hela_narrow_3_2.mzML.gz"))
    segments = segments_of(run)
    assert len(run.maps) == 52
    assert segments.staggered

    mz = np.arange(599.0, 700.0, 0.01)
    assigned = segments.assign(pl.DataFrame({"mz": mz}))
    assert sorted(np.concatenate([*assigned.values()])) == [*range(len(mz))]
    for windows, rows in assigned.items():
        limits = run.windows[list(windows)]
        assert limits["lower"].max() <= mz[rows].min() <= mz[rows].max() <= limits["upper"].min()
    assert sum(len(rows) for windows, rows in assigned.items() if len(windows) == 2) > 0.99 * len(
        mz
    )
    assert cycle_time(run, segments) < 0.6 * np.diff(run.maps[0].times()).mean()
