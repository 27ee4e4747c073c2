"""From impurity percentages to the matrix M with observed = M @ true."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from peptally import journal
from peptally.arrays import Floats
from peptally.chem.impurities import FORMS, Basis, Certificate, Impurity, Shift, Tag
from peptally.chem.kits import Kit
from peptally.errors import SettingsError, file_error

BasisChoice = Literal["auto", "total", "main-peak"]

# Just under half the 0.0029 Th between a 13C and a 2H shift, to allow for rounded masses.
_TARGET_TOLERANCE = 0.0014
_LIGHTEST_TMT = 126.0
_LARGEST_CONDITION = 1e8
_SINGULAR = (
    "the impurities give a singular matrix, so the channels cannot be told apart. "
    "Check that the values are percentages, and in the right columns."
)


def correction_matrix(kit: Kit, certificate: Certificate, basis: BasisChoice = "auto") -> Floats:
    """The matrix of a lot certificate: columns are tags, rows are observed channels."""
    positions = _positions(kit, certificate)
    tags = [certificate.tags[position] for position in positions]
    usual: Basis = "main-peak" if min(kit.mz) > _LIGHTEST_TMT else "total"
    bases = [(tag.basis or usual) if basis == "auto" else basis for tag in tags]
    matrix = _matrix(kit, tags, bases, positions)
    if problems := _matrix_problems(kit, matrix):
        raise file_error(certificate.source, problems)
    _check_printed_values(kit, certificate.source, tags)
    return matrix


def matrix_from_rows(kit: Kit, rows: Sequence[str], basis: BasisChoice = "auto") -> Floats:
    """The matrix of one `a/b/c/d` string per channel, with 4, 8 or 14 values each."""
    if len(rows) != len(kit.channels):
        raise SettingsError(
            f"The correction matrix has {len(rows)} rows, but {kit.name} needs one for each of "
            f"its {len(kit.channels)} channels."
        )
    tags, problems = [], []
    for number, (channel, row) in enumerate(zip(kit.channels, rows, strict=True), 1):
        try:
            tags.append(Tag(number, channel, _parse_row(row)))
        except ValueError as error:
            problems.append(f"row {number} ({channel}), '{row}', {error}")
    if not problems:
        bases: list[Basis] = ["total" if basis == "auto" else basis] * len(tags)
        matrix = _matrix(kit, tags, bases, range(len(tags)))
        problems = _matrix_problems(kit, matrix)
    if problems:
        raise SettingsError(f"In the correction matrix, {' Also, '.join(problems)}")
    return matrix


def _parse_row(row: str) -> tuple[Impurity, ...]:
    cells = "".join(row.split()).upper().replace("N/A", "NA").split("/")
    if len(cells) not in FORMS:
        raise ValueError(f"has {len(cells)} values. Give 4, 8 or 14, separated by '/'.")
    return tuple(map(Impurity, FORMS[len(cells)], map(_percentage, cells)))


def _percentage(cell: str) -> float:
    try:
        value = 0.0 if cell == "NA" else float(cell)
    except ValueError:
        value = math.nan
    if value != -1 and not 0 <= value <= 100:
        raise ValueError(f"holds '{cell}'. Give a percentage from 0 to 100, or NA.")
    return max(value, 0.0)


def _positions(kit: Kit, certificate: Certificate) -> list[int]:
    """For each channel of the kit, which of the certificate's tags it is."""
    tags = certificate.tags
    if all(tag.label is None and tag.mz is None for tag in tags):
        if len(tags) != len(kit.channels):
            raise file_error(
                certificate.source,
                f"there are {len(tags)} rows without names, but {kit.name} has "
                f"{len(kit.channels)} channels. Start each row with its channel's name.",
            )
        return list(range(len(tags)))
    channels = [_channel_of(kit, tag) for tag in tags]
    problems = []
    for channel in kit.channels:
        lines = [str(tag.line) for tag, own in zip(tags, channels, strict=True) if own == channel]
        if len(lines) > 1:
            problems.append(f"lines {', '.join(lines)} all describe channel {channel}. Keep one.")
    if absent := [channel for channel in kit.channels if channel not in channels]:
        found = ", ".join(str(tag.label or tag.mz) for tag in tags)
        problems.append(
            f"there is no row for {', '.join(absent)} of {kit.name}; the rows are {found}. "
            "Check that the certificate is for this kit. A tag that was not used may have zeros."
        )
    if problems:
        raise file_error(certificate.source, problems)
    return [channels.index(channel) for channel in kit.channels]


def _channel_of(kit: Kit, tag: Tag) -> str | None:
    if len(named := kit.candidates(tag.label or "")) == 1:
        return named[0]
    index = None if tag.mz is None else _channel_at(kit, tag.mz, _TARGET_TOLERANCE)
    return None if index is None else kit.channels[index]


def _channel_at(kit: Kit, mz: float, tolerance: float) -> int | None:
    distances = np.abs(np.array(kit.mz) - mz)
    return int(distances.argmin()) if distances.min() < tolerance else None


def _target(kit: Kit, tag: int, shift: Shift) -> int | None:
    """The channel in which a shifted reporter is seen, if any."""
    by_nominal_mass = shift.nominal and kit.largest_tolerance > 0.25
    return _channel_at(
        kit, kit.mz[tag] + shift.mass, 0.25 if by_nominal_mass else _TARGET_TOLERANCE
    )


def _matrix(
    kit: Kit, tags: Sequence[Tag], bases: Sequence[Basis], positions: Sequence[int]
) -> Floats:
    """M[target, j] = v / T and M[j, j] = 1 − Σv / T, where Σv includes what hits no channel.

    T is 100 for percentages of the total, and 100 + Σv for percentages of the main peak.
    """
    channel_at_position = {position: channel for channel, position in enumerate(positions)}
    matrix = np.zeros((len(tags), len(tags)))
    for column, (tag, basis) in enumerate(zip(tags, bases, strict=True)):
        spilt = math.fsum(impurity.percent for impurity in tag.impurities)
        total = 100 + spilt if basis == "main-peak" else 100
        matrix[column, column] = 1 - spilt / total
        for to, percent, _ in tag.impurities:
            if to is None:
                continue
            row = _target(kit, column, to) if isinstance(to, Shift) else channel_at_position.get(to)
            if row is not None:
                matrix[row, column] += percent / total
    return matrix


def _matrix_problems(kit: Kit, matrix: Floats) -> list[str]:
    if problems := [
        f"the impurities of {channel} add up to more than 100%. Check its values."
        for channel, share in zip(kit.channels, matrix.diagonal(), strict=True)
        if share < 0
    ]:
        return problems
    return [] if np.linalg.cond(matrix) < _LARGEST_CONDITION else [_SINGULAR]


def _check_printed_values(kit: Kit, source: str, tags: Sequence[Tag]) -> None:
    """Hold the sheet's own masses and targets against those that are used.

    Real sheets have misprints, but if most targets are whole daltons off, the columns are mixed up.
    """
    differences, daltons_off = [], []
    for index, (channel, tag) in enumerate(zip(kit.channels, tags, strict=True)):
        if tag.mz is not None and abs(tag.mz - kit.mz[index]) > 0.003:
            differences.append(f"line {tag.line} puts {channel} at {tag.mz}, not {kit.mz[index]}")
        for to, _, printed in tag.impurities:
            if printed is None or not isinstance(to, Shift):
                continue
            row, named = _target(kit, index, to), kit.candidates(printed)
            target = None if row is None else kit.channels[row]
            if named:
                printed_mz = kit.mz[kit.channels.index(named[0])]
                daltons_off.append(abs(kit.mz[index] + to.mass - printed_mz) > 0.5)
            if target not in named and (named or target):
                differences.append(
                    f"line {tag.line} sends the {round(to.mass):+d} of {channel} to {printed}, "
                    f"but it falls on {target or 'no channel'}"
                )
    if sum(daltons_off) > max(len(daltons_off) / 2, 2):
        raise file_error(
            source,
            f"its printed targets do not fit its columns: {'; '.join(differences[:3])}. Give it a "
            "header that names the shifts in their order, such as -2, -1, +1, +2.",
        )
    if differences:
        journal.warn(
            f"{source}: {'; '.join(differences)}. The masses of {kit.name} are followed. "
            "Check that the sheet was copied correctly and is for this kit."
        )
