"""The parameters of OpenSwathWorkflow that have no meaning here. They take any value."""

from peptally.model.settings import Settings
from peptally.openms.command.parameters import Mount

PICKER = "Scoring:TransitionGroupPicker"


class Idle(Settings):
    outer_loop_threads: int = -1
    """Has no meaning here, since all threads work on one window at a time."""

    strict: bool = True
    """Has no meaning here, since every transition gets a chromatogram."""

    write_sn_log_messages: bool = False
    """Has no meaning here, since the noise estimate has no messages."""


IDLE = Mount(
    Idle,
    renamed={
        "strict": "Scoring:strict",
        "write_sn_log_messages": f"{PICKER}:PeakPickerMRM:write_sn_log_messages",
    },
    advanced=tuple(Idle.model_fields),
)
