"""One section of parameters for each isobaric kit, of which -type picks one."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, create_model

from peptally import journal
from peptally.chem.impurities import DEFAULT_IMPURITIES
from peptally.chem.kits import KITS, Kit
from peptally.model.settings import Settings
from peptally.openms.command.parameters import Mount
from peptally.openms.command.tool import Values

if TYPE_CHECKING:
    KitName = str
else:
    KitName = Literal[tuple(KITS)]

_MATRIX_HELP = (
    "The tags' impurities in percent, from the lot's certificate: one text per channel, with '/' "
    "between its numbers and NA for none. Four numbers stand for -2/-1/+1/+2; the eight or "
    "fourteen of a TMT certificate go in its order. All zeros mean no correction."
)


class KitChoice(Settings):
    type: KitName = "itraq4plex"
    """The labelling kit."""


KIT_CHOICE = Mount(KitChoice)


class KitSection(Settings):
    reference_channel: str
    correction_matrix: list[str]

    def description(self, channel: str) -> str:
        return str(getattr(self, f"channel_{channel}_description"))


def _mount(kit: Kit) -> Mount[KitSection]:
    fields: dict[str, Any] = {
        f"channel_{name}_description": (str, Field("", description=f"What {name} was used for."))
        for name in kit.channels
    }
    fields["reference_channel"] = (
        Literal[kit.channels],
        Field(kit.channels[0], description="The channel that normalization compares with."),
    )
    rows = list(DEFAULT_IMPURITIES.get(kit.name, ()))
    fields["correction_matrix"] = (list[str], Field(rows, description=_MATRIX_HELP))
    model = create_model(kit.name, __base__=KitSection, **fields)
    return Mount(model, kit.name, f"Channels and impurities for -type {kit.name}.")


KIT_SECTIONS = {name: _mount(kit) for name, kit in KITS.items()}


def chosen_kit(values: Values) -> Kit:
    return KITS[values[KIT_CHOICE].type]


def warn_of_foreign_flags(values: Values) -> None:
    """An INI file holds every kit, but a flag for another kit than the chosen one is a slip."""
    chosen = chosen_kit(values).name
    for name in sorted(values.flagged):
        if name.partition(":")[0] in KITS.keys() - {chosen}:
            journal.warn(f"-{name} has no effect, because -type is {chosen}.")
