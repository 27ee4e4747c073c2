"""How much memory a job may use, and how much it uses now."""

import ctypes
import re
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from peptally.errors import SettingsError

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?\s*", re.IGNORECASE)
_LEAST = 1 << 20


def memory_budget(asked: str | int | None) -> int:
    """Bytes: as asked, as in `8G` or `500MB`, but no more than machine and container allow."""
    return _allowed() if asked is None else min(parse_size(asked, "memory"), _allowed())


def parse_size(text: str | int, setting: str) -> int:
    found = _SIZE.fullmatch(str(text))
    size = float(found[1]) * 1024 ** " kmgt".index((found[2] or " ").lower()) if found else 0
    if size < _LEAST:
        raise SettingsError(f"{setting} is '{text}'. Give a size with its unit, as in 8G or 500M.")
    return int(size)


def _allowed() -> int:
    limits = [psutil.virtual_memory().available + resident_bytes(), *_cgroup_limits()]
    if sys.platform != "win32":
        import resource

        own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [limit for limit in own if limit > 0]
    return min(limits)


def _cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """Those of our control group and of each above it, as containers and queues set them."""
    limits = []
    lines = membership.read_text().splitlines() if membership.exists() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        own, name = (
            Path(group.lstrip("/")),
            "memory.limit_in_bytes" if controllers else "memory.max",
        )
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such file, or the word 'max'
                limits.append(int((root / controllers / folder / name).read_text()))
    return limits


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def release_memory() -> None:
    """glibc keeps what one thread has freed, where the others cannot use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
