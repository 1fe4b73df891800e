"""What holds for every verb, whatever its options."""

import warnings
from typing import Any

from typer.core import TyperCommand, TyperOption

from leishsim.model.errors import InputWarning


class Verb(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        written = list(args)  # a parser uses up its list
        rest: list[str] = super().parse_args(ctx, args)
        self._warn_of_second_values(ctx, written)
        return rest

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (SystemExit, EOFError) as error:  # its status would be read as a verdict
            raise RuntimeError("a library stopped the command before it had finished.") from error

    def _warn_of_second_values(self, ctx: Any, args: list[str]) -> None:
        """Typer keeps only an option's last value, so parse again and keep them all."""
        parser = self.make_parser(ctx)
        single = [p for p in self.params if isinstance(p, TyperOption) and not p.multiple]
        for option in single:
            action = "append_const" if option.is_flag else "append"
            for spellings in filter(None, (option.opts, option.secondary_opts)):
                parser.add_option(option, spellings, option.name, action, const=spellings[0])
        given = parser.parse_args(args)[0]
        for option in single:
            values = list(dict.fromkeys(given.get(option.name or "", ())))
            if len(values) > 1:
                warnings.warn(
                    f"{option.opts[0]}: it takes one value, so only the last is used. It is given "
                    f"both '{values[0]}' and '{values[1]}'.",
                    InputWarning,
                    stacklevel=1,
                )
