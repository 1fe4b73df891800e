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
from leishsim.cli.options import option, switch
from leishsim.cli.output import Output
from leishsim.messages import N_, _
from leishsim.model.errors import InputWarning, LimitError, located

Kind = TypeVar("Kind")
Command = Callable[..., None]


def verb(summary: str, *, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Make a function a verb, with `summary` as its help.

    An argument whose type is a dataclass stands for all of its fields, as options. Those in
    `without` are not offered, and are None.
    """

    def decorate(function: Command) -> Command:
        own = dict(inspect.signature(function, eval_str=True).parameters)
        groups = {
            n: own.pop(n).annotation for n, p in list(own.items()) if is_dataclass(p.annotation)
        }
        fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @wraps(function)
        def command(**given: Any) -> None:
            for name, group in groups.items():
                values = {field: given.pop(field, None) for field in fields[name]}
                if issubclass(group, Job):
                    values |= {"verb": function.__name__, "without": without}
                given[name] = group(**values)
            function(**given)

        hidden = (*without, "verb", "without")
        shared = [p for group in fields.values() for p in group.values() if p.name not in hidden]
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
    values: list[str] | None = option(
        "NAME=VALUE", N_("A parameter or an initial count. Repeatable."), "--set"
    )
    scale: str | None = option("K", N_("Make the same place K times as large."))
    until: str | None = option(
        "TIME", N_('When to stop: in the scenario\'s unit, or as "10 years".')
    )
    every: str | None = option("TIME", N_("The interval between output times."))

    @cached_property
    def scenario(self) -> "ls.Scenario":
        from leishsim.files.scenario_reader import warn_of_thousands

        scenario = ls.load(self.name)
        assigned = options.assignments(self.values, "--set", last_wins=True)
        settings = {"scale": self.scale, "until": self.until, "every": self.every}
        for key, text in assigned.items():
            warn_of_thousands(text, f"--set {key}", usually_whole=key in scenario.compartments)
        for key, setting in settings.items():
            warn_of_thousands(setting or "", f"--{key}", usually_whole=True)
        with located(file=self.name):
            return scenario.with_values(**assigned).with_settings(**settings)


@dataclass(kw_only=True)
class Job(Source):
    """The options that say how a study is run, and where its result goes."""

    verb: str
    without: Collection[str]
    step: str | None = option(
        "TIME", N_("The longest time step of leap. Default: one that keeps its error within 1 %.")
    )
    scheme: str | None = option("NAME", N_("For leap: split (the default), or euler as in pomp."))
    max_events: int | None = option("N", N_("Stop a run after this many events."))
    seed: int | None = option("N", N_("Without it, a seed is drawn, shown and stored."))
    workers: int | None = option("N", N_("How many cores to use. Default: all."))
    scheduler: str | None = option(
        "ADDRESS", N_("Run on this Dask scheduler, as in tcp://HOST:8786.")
    )
    out: Path | None = option(
        "DIR", N_("The result folder. Default: a new one in results/, or none with --json.")
    )
    overwrite: options.Overwrite = False
    resume: bool = switch("--resume", N_("Finish the same command, after an interruption."))
    as_json: options.Json = False

    @cached_property
    def output(self) -> Output:
        return Output(self.verb, self.out, self.overwrite, self.as_json, self.resume)

    @property
    def run_options(self) -> dict[str, Any]:
        names = ("step", "scheme", "max_events", "seed", "workers", "scheduler")
        return {name: getattr(self, name) for name in names if name not in self.without}

    def run(self, study: Callable[..., Kind], *arguments: object, **own: object) -> Kind:
        """Call `study` on the scenario, with the run options that the verb has. Show and save."""
        from leishsim.report.results import document_of

        def work(checkpoint: Path | None) -> Kind:
            saving = {} if "resume" in self.without else {"checkpoint": checkpoint}
            with located(file=self.name):
                return study(self.scenario, *arguments, **own, **self.run_options, **saving)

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
        for each in single:
            action = "append_const" if each.is_flag else "append"
            for spellings in filter(None, (each.opts, each.secondary_opts)):
                parser.add_option(each, spellings, each.name, action, const=spellings[0])
        given = parser.parse_args(args)[0]
        for each in single:
            values = list(dict.fromkeys(given.get(each.name or "", ())))
            if len(values) > 1:
                warnings.warn(
                    _(
                        "{flag}: it takes one value, so only the last is used. It is given "
                        "both '{first}' and '{second}'.",
                        flag=each.opts[0],
                        first=values[0],
                        second=values[1],
                    ),
                    InputWarning,
                    stacklevel=1,
                )
