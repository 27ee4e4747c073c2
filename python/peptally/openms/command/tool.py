"""What a tool declares, and what it is handed when it runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, reduce
from pathlib import Path
from typing import Annotated, Any, cast

from pydantic import Field

from peptally import __version__
from peptally.model.settings import Settings
from peptally.openms.command.parameters import File, Mount, Parameter, S
from peptally.openms.formats.consensus import Processing, UserValue


class Launch(Settings):
    """Flags that say where the parameters come from or go to, and so are not in an INI file."""

    ini: Annotated[Path, File("input", ("ini",))] | None = None
    """Take parameters from this file. Flags outrank it."""

    instance: int = Field(1, ge=0)
    """Which of the INI file's numbered sections to take."""

    write_ini: Annotated[Path, File("output", ("ini",))] | None = None
    """Write the parameters in force to this file, and stop."""


class Common(Settings):
    """Parameters of every tool."""

    log: Annotated[Path, File("output")] | None = None
    """Append findings, warnings and errors to this file as well."""

    debug: int = Field(0, ge=0)
    """From 1 up, also list the parameters that differ from their defaults, and each step's time."""

    threads: int = Field(1, ge=0, le=1024)
    """How many threads to work with; 0 for one per core."""

    no_progress: bool = False
    """Show no progress bars."""

    force: bool = False
    """Has no meaning in this command."""

    test: bool = False
    """Leave the time, version and parameters out of the outputs' history, so that two runs give
    the same bytes."""


LAUNCH = Mount(Launch, advanced=("instance",))


class UnsoundMountError(Exception):
    """The settings asked for could not be built, for a reason that is reported already."""


@dataclass(frozen=True)
class Tool:
    name: str
    mounts: Sequence[Mount[Any]]
    run: Callable[["Values"], None]

    checks: Sequence[Callable[["Values"], str | None]] = ()
    """Each may name a problem that no single parameter shows, starting with the flag to change.
    One that asks for a mount with problems of its own is passed over."""

    force_help: str | None = None
    """What -force lets pass, if anything."""

    sections: Mapping[str, str] = field(default_factory=dict)
    """A line about each section that is no model's own."""

    aliases: Mapping[str, str] = field(default_factory=dict)
    """Our names of the parameters and sections that other releases of OpenMS name otherwise."""

    def own_name(self, name: str) -> str:
        for alias, own in self.aliases.items():
            if f"{name}:".startswith(f"{alias}:"):
                return own + name.removeprefix(alias)
        return name

    @cached_property
    def common(self) -> Mount[Common]:
        return Mount(
            Common,
            reworded={"force": self.force_help} if self.force_help else {},
            advanced=("log", "debug", "no_progress", "force", "test"),
        )

    @cached_property
    def all_mounts(self) -> list[Mount[Any]]:
        return [*self.mounts, self.common]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {each.name: each for mount in self.all_mounts for each in mount.parameters}

    @cached_property
    def summaries(self) -> dict[str, str]:
        mounted = {name: text for mount in self.mounts for name, text in mount.summaries.items()}
        return mounted | dict(self.sections)


@dataclass(frozen=True)
class Values:
    """The checked settings of one call: `values[mount]` is an instance of the mount's model."""

    tool: Tool
    settings: Mapping[Mount[Any], Settings]
    flagged: frozenset[str]  # names of the parameters given on the command line

    def __getitem__(self, mount: Mount[S]) -> S:
        if mount not in self.settings and mount in self.tool.all_mounts:
            raise UnsoundMountError
        return cast(S, self.settings[mount])

    @property
    def common(self) -> Common:
        return self[self.tool.common]

    def by_name(self) -> dict[str, Any]:
        return {
            parameter.name: reduce(getattr, parameter.path, settings)
            for mount, settings in self.settings.items()
            for parameter in mount.parameters
        }

    def processing(self, *actions: str) -> Processing:
        """This call, as an entry in an output's history."""
        software = f"peptally {self.tool.name}"
        if self.common.test:
            time = datetime(1999, 12, 31, 23, 59, 59)
            mode = {"parameter: mode": "test_mode"}
            return Processing(software, "version_string", actions, time, mode)
        recorded: dict[str, UserValue] = {}
        for name, value in self.by_name().items():
            is_number = type(value) in (int, float)
            spelled = self.tool.parameters[name].spell(value)
            recorded[f"parameter: {name}"] = value if is_number else spelled
        return Processing(software, __version__, actions, datetime.now(), recorded)
