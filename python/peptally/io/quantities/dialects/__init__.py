"""Each program's tables, described as data."""

from peptally.io.quantities.dialects.dia import ALPHADIA, DIANN, SPECTRONAUT
from peptally.io.quantities.dialects.fragpipe import FRAGPIPE, TMT_INTEGRATOR
from peptally.io.quantities.dialects.lfq import FLASHLFQ, SAGE
from peptally.io.quantities.dialects.maxquant import MAXQUANT
from peptally.io.quantities.dialects.msstats import MSSTATS

# The first whose marks and intensities a table has reads it.
DIALECTS = (
    *(*MSSTATS, *DIANN, *SPECTRONAUT, *MAXQUANT),
    *(*TMT_INTEGRATOR, *FRAGPIPE, *SAGE, *FLASHLFQ, *ALPHADIA),
)
