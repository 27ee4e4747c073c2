"""Where per-run stages are performed, if not on this machine."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from peptally.errors import SettingsError
from peptally.model.settings import Settings

# These go into a job script, where a space or a line break would start something else.
_Word = Annotated[str, Field(pattern=r"^[\w.,:@/+=-]+$")]
_Line = Annotated[str, Field(pattern=r"^[^\r\n]+$")]


class ClusterSettings(Settings):
    """A Dask cluster for the per-run stages. This needs the extra 'cluster'."""

    scheduler: str | None = None
    """The address of a Dask scheduler that is already running, as in 'tcp://head:8786'."""

    system: Literal["slurm", "pbs", "sge"] | None = None
    """Start workers through this queue system instead: 'slurm', 'pbs' or 'sge'."""

    jobs: PositiveInt = 10
    """The most jobs to have in the queue. Each works on one run at a time."""

    cores: PositiveInt = 4
    """Cores per job."""

    memory: str = "16G"
    """Memory per job."""

    walltime: _Word = "04:00:00"
    """The time limit per job."""

    queue: _Word | None = None
    """The queue or partition. If unset, the system's default."""

    account: _Word | None = None
    """The account or project to charge."""

    interface: _Word | None = None
    """The network interface on which workers and this machine meet, as in 'ib0'."""

    directives: tuple[_Line, ...] = ()
    """More options for the header of the job script, as in '--qos=long'."""

    prologue: tuple[str, ...] = ()
    """Shell commands that each job runs first, as in 'module load python'."""

    @property
    def is_used(self) -> bool:
        return bool(self.scheduler or self.system)

    @model_validator(mode="after")
    def _names_one_cluster(self) -> Self:
        if self.scheduler and self.system:
            raise SettingsError("Both a scheduler and cluster.system are given. Drop one of them.")
        changed = self.model_dump(exclude_defaults=True, exclude={"scheduler", "system"})
        if changed and not self.system:
            raise SettingsError(
                f"cluster.{next(iter(changed))} describes jobs for a queue. Set cluster.system to "
                "'slurm', 'pbs' or 'sge', or leave it out."
            )
        return self
