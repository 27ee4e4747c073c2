"""An option that takes one value, and is given two."""

from copy import copy
from typing import Any

from typer.core import TyperCommand, TyperOption

from peptally.errors import SettingsError, listed


class OnceOnly(TyperCommand):
    """A command that refuses this, where the parser would keep the last value without a word."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [
            copy(one)
            for one in self.params
            if isinstance(one, TyperOption) and not (one.multiple or one.is_flag)
        ]
        parser = self.make_parser(ctx)
        for option in single:
            option.multiple = True
            option.add_to_parser(parser, ctx)
        words = list(args)
        left = super().parse_args(ctx, args)
        given = parser.parse_args(words)[0]
        for option in single:
            if len(values := list(dict.fromkeys(given.get(option.name or "", ())))) > 1:
                raise SettingsError(
                    f"{option.opts[0]} takes one value, but got {listed(values)}. Keep one of them."
                )
        return left
