"""Commands that take the flags and INI files of the OpenMS tools of the same names."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from peptally.openms.command.tool import Tool

TOOLS = {
    "IsobaricAnalyzer": "Write the reporter intensities of each scan to consensusXML.",
    "IsobaricWorkflow": "Quantify the proteins of isobaric runs, as consensusXML and mzTab.",
    "MultiplexResolver": "Check SILAC or dimethyl multiplets against peptides; complete them.",
    "OpenSwathWorkflow": "Extract, pick and score a library's assays in one DIA run.",
}

_MODULES = {
    "IsobaricAnalyzer": "isobaric.analyzer_parameters",
    "IsobaricWorkflow": "isobaric.workflow_parameters",
    "MultiplexResolver": "resolver.parameters",
    "OpenSwathWorkflow": "swath.parameters",
}


def run_tool(name: str, arguments: list[str]) -> None:
    """Run one of `TOOLS`. A user's mistake raises a `PeptallyError`."""
    from peptally.openms.command.runner import run

    run(tool_named(name), arguments)


def tool_named(name: str) -> "Tool":
    tool: Tool = import_module(f"{__name__}.{_MODULES[name]}").TOOL
    return tool
