"""What holds for every verb, and the `Job` that every study's verb runs."""

import inspect
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, is_dataclass
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar

from typer.core import TyperCommand, TyperOption

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.messages import _
from leishsim.model.errors import InputWarning, LimitError, located

Kind = TypeVar("Kind")
Command = Callable[..., None]


def verb(summary: str, *, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Make a function a verb, with `summary` as its help.

    An argument whose type is a dataclass stands for all of its fields, less those in `without`.
    """

    def decorate(function: Command) -> Command:
        own = dict(inspect.signature(function, eval_str=True).parameters)
        groups = {
            n: own.pop(n).annotation for n, p in list(own.items()) if is_dataclass(p.annotation)
        }
        fields = {
            name: {
                field: parameter
                for field, parameter in inspect.signature(group).parameters.items()
                if field not in (*without, "verb", "without")
            }
            for name, group in groups.items()
        }

        @wraps(function)
        def command(**given: Any) -> None:
            for name, group in groups.items():
                values = {field: given.pop(field) for field in fields[name]}
                if issubclass(group, Job):
                    values |= {"verb": function.__name__, "without": without}
                given[name] = group(**values)
            function(**given)

        shared = [parameter for group in fields.values() for parameter in group.values()]
        parameters = sorted([*own.values(), *shared], key=lambda p: p.name != "name")
        signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
        command.__dict__["__signature__"] = signature
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        command.__doc__ = summary
        return command

    return decorate


@dataclass(kw_only=True)
class Source:
    """The options that name a scenario and change it."""

    name: options.Name
    values: options.Values = None
    scale: options.Scale = None
    until: options.Until = None
    every: options.Every = None

    @cached_property
    def scenario(self) -> "ls.Scenario":
        return options.scenario_from(self.name, self.values, self.scale, self.until, self.every)


@dataclass(kw_only=True)
class Job(Source):
    """The options that say how a study is run, and where its result goes."""

    verb: str
    without: Collection[str]
    max_events: options.MaxEvents = None
    seed: options.Seed = None
    workers: options.Workers = None
    scheduler: options.Scheduler = None
    out: options.Out = None
    overwrite: options.Overwrite = False
    resume: options.Resume = False
    as_json: options.Json = False

    @cached_property
    def output(self) -> Output:
        return Output(self.verb, self.out, self.overwrite, self.as_json, self.resume)

    def run(self, study: Callable[..., Kind], *arguments: object, **own: object) -> Kind:
        """Call `study` on the scenario, with the run options that the verb has. Show and save."""
        from leishsim.report.results import document_of

        names = ("max_events", "seed", "workers", "scheduler")
        shared = {name: getattr(self, name) for name in names if name not in self.without}

        def work(checkpoint: Path | None) -> Kind:
            saving = {} if "resume" in self.without else {"checkpoint": checkpoint}
            with located(file=self.name):
                return study(self.scenario, *arguments, **own, **shared, **saving)

        result = self.output.produce(self.scenario.name, work)
        if failure := document_of(result).failure:
            raise LimitError(failure, file=self.name)
        return result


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
                    _(
                        "{flag}: it takes one value, so only the last is used. It is given "
                        "both '{first}' and '{second}'.",
                        flag=option.opts[0],
                        first=values[0],
                        second=values[1],
                    ),
                    InputWarning,
                    stacklevel=1,
                )
