"""How the fields of settings models become a tool's a:b:c parameters."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Generic, Literal, TypeVar, Union, cast, get_args, get_origin

from pydantic.fields import FieldInfo

from peptally.model.settings import Settings, help_text

S = TypeVar("S", bound=Settings)

Text = str | tuple[str, ...]


@dataclass(frozen=True)
class File:
    """Marks a path field, as in `Annotated[Path, File("input", ("mzML",))]`."""

    direction: Literal["input", "output"]
    formats: tuple[str, ...] = ()


@dataclass(frozen=True)
class Shape:
    """What a field's annotation admits."""

    scalar: type = str
    is_list: bool = False
    optional: bool = False
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    file: File | None = None


@dataclass(frozen=True)
class Parameter:
    name: str  # the flag without its dash
    path: tuple[str, ...]  # the field's place in its model
    shape: Shape
    default: Any
    required: bool
    advanced: bool
    describe: Callable[[], str]  # finding the help takes time, and few calls need it

    @property
    def help(self) -> str:
        return self.describe()

    def parse(self, text: Text) -> Any:
        """What the model is given for `text`. Numbers stay text, for pydantic to judge."""
        if self.shape.is_list:
            texts = (text,) if isinstance(text, str) else text
            return [self._parse_one(each) for each in texts if each]
        if not isinstance(text, str):
            if len(text) > 1:
                raise ValueError(
                    f"takes one value, but got {len(text)}: {', '.join(map(repr, text))}. "
                    "Put quotes around a value that holds spaces"
                )
            text = text[0] if text else ""
        unset = not text or (self.shape.scalar is float and text.strip().lower() == "nan")
        return None if unset and self.shape.optional else self._parse_one(text)

    def _parse_one(self, text: str) -> Any:
        if self.shape.scalar is bool:
            if text.strip().lower() not in ("true", "false"):
                raise ValueError(f"takes true or false, not '{text}'")
            return text.strip().lower() == "true"
        if self.shape.scalar is not str and not text.strip():
            raise ValueError("needs a value")
        if self.shape.scalar is int and text.strip() in self.shape.choices:
            return int(text)
        return text.strip() if self.shape.choices else text

    def spell(self, value: Any) -> Text:
        """The inverse of `parse`."""
        if self.shape.is_list:
            return tuple(map(self._spell_one, value or ()))
        return self._spell_one(value)

    def _spell_one(self, value: Any) -> str:
        if self.shape.scalar is float and (value is None or value != value):
            return "NaN"
        if isinstance(value, bool):
            return str(value).lower()
        return "" if value is None else str(value)


@dataclass(frozen=True, eq=False)
class Mount(Generic[S]):
    """A settings model placed under a section of a tool. Nested models are nested sections.

    The other arguments name fields by their path in the model, as in `top:N`. A new name is
    relative to `section`. An omitted field is no parameter, but may still be given a default.
    """

    model: type[S]
    section: str = ""
    summary: str = ""
    defaults: Mapping[str, object] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)
    reworded: Mapping[str, str] = field(default_factory=dict)
    omitted: Collection[str] = ()
    advanced: Collection[str] = ()

    def __post_init__(self) -> None:
        named = {*self.defaults, *self.renamed, *self.reworded, *self.omitted, *self.advanced}
        if unknown := named - self._fields.keys():
            raise LookupError(f"{self.model.__name__} has no field {sorted(unknown)}")

    @cached_property
    def _fields(self) -> dict[str, tuple[FieldInfo, Any]]:
        return {key: (info, default) for key, info, default in _walk(self.model, "", None)}

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [
            Parameter(
                name=self._name(key),
                path=tuple(key.split(":")),
                shape=_shape(info),
                default=self.defaults.get(key, default),
                required=info.is_required() and default is None and key not in self.defaults,
                advanced=_covers(self.advanced, key),
                describe=partial(self._help, key),
            )
            for key, (info, default) in self._fields.items()
            if not _is_model(info) and not _covers(self.omitted, key)
        ]

    @cached_property
    def summaries(self) -> dict[str, str]:
        """A line about each of its sections."""
        nested = {
            self._name(key): self._summary(key, info)
            for key, (info, _) in self._fields.items()
            if _is_model(info)
        }
        return {self.section: self.summary, **nested} if self.summary else nested

    def build(self, given: Mapping[str, Any]) -> S:
        """The model, from parsed values by parameter name. Raises pydantic's ValidationError."""
        flat = {
            key: self.defaults.get(key, default)
            for key, (info, default) in self._fields.items()
            if not _is_model(info)
            and (key in self.defaults or default is not None or not info.is_required())
        }
        flat |= {":".join(p.path): given[p.name] for p in self.parameters if p.name in given}
        tree: dict[str, Any] = {}
        for key, value in flat.items():
            *parents, leaf = key.split(":")
            node = tree
            for parent in parents:
                node = node.setdefault(parent, {})
            node[leaf] = value
        return self.model.model_validate(tree)

    def _help(self, key: str) -> str:
        if key in self.reworded:
            return " ".join(self.reworded[key].split())
        return help_text(self.model, *key.split(":"))

    def _summary(self, key: str, section: FieldInfo) -> str:
        """What the field says of a nested model, else what the model says of itself."""
        own = section.annotation.__doc__ or ""
        return help_text(self.model, *key.split(":")) or " ".join(own.split())

    def _name(self, key: str) -> str:
        """The parameter's name: renaming a nested model renames all that is in it."""
        if key in self.renamed:
            return f"{self.section}:{self.renamed[key]}".removeprefix(":")
        parent, _, leaf = key.rpartition(":")
        return f"{self._name(parent) if parent else self.section}:{leaf}".removeprefix(":")


def _covers(keys: Collection[str], key: str) -> bool:
    return any(key == each or key.startswith(f"{each}:") for each in keys)


def _is_model(info: FieldInfo) -> bool:
    return isinstance(info.annotation, type) and issubclass(info.annotation, Settings)


def _walk(
    model: type[Settings], prefix: str, defaults: Settings | None
) -> Iterator[tuple[str, FieldInfo, Any]]:
    """Each field's path, declaration and default; a parent's default outranks the field's own."""
    for name, info in model.model_fields.items():
        own = None if info.is_required() else info.get_default(call_default_factory=True)
        default = own if defaults is None else getattr(defaults, name)
        yield prefix + name, info, default
        if _is_model(info):
            yield from _walk(cast(type[Settings], info.annotation), f"{prefix}{name}:", default)


def _shape(info: FieldInfo) -> Shape:
    found: dict[str, Any] = {}
    marks = list(info.metadata)
    annotation: Any = info.annotation
    while origin := get_origin(annotation):
        arguments = get_args(annotation)
        if origin is Literal:
            found["choices"] = tuple(map(str, arguments))
            annotation = type(arguments[0])
            break
        if origin is Annotated:
            for mark in arguments[1:]:
                marks += mark.metadata if isinstance(mark, FieldInfo) else [mark]
        elif origin in (Union, UnionType):
            found["optional"] = NoneType in arguments
        else:
            found["is_list"] = True
        annotation = next(each for each in arguments if each is not NoneType)
    for mark in marks:
        if isinstance(mark, File):
            found["file"] = mark
        for bound, name in (
            ("ge", "minimum"),
            ("gt", "minimum"),
            ("le", "maximum"),
            ("lt", "maximum"),
        ):
            if hasattr(mark, bound):
                found[name] = getattr(mark, bound)
    return Shape(scalar=annotation if annotation in (bool, int, float, Path) else str, **found)
