"""The page. Solara runs this file, and shows `Page`."""

import os
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import solara
import solara.lab
from mesa.visualization.solara_viz import ModelController
from mesa.visualization.utils import update_counter

import leishsim as ls
from leishsim.app import drawing
from leishsim.app.live_model import LiveModel, Outlook, Playback, describe_ensemble
from leishsim.app.settings import CONTROLS, Settings, density_meaning, meaning
from leishsim.messages import N_, _, time_unit_name

Result = TypeVar("Result")
FIRST_SCENARIO = os.environ.get("LEISHSIM_APP_SCENARIO", "village")
_FACTORS = [0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0, 8.0, 16.0]
_RATES = {
    "vaccination": N_("Vaccination: {rate:.3g} a month"),
    "treatment": N_("Treatment: {rate:.3g} a month"),
    "euthanasia": N_("Euthanasia: {rate:.3g} a month"),
}
_SETTLING_SECONDS = 0.15  # a slider being dragged passes through many values
_one_at_a_time = threading.Lock()


@solara.component
def Page() -> None:
    name, set_name = solara.use_state(FIRST_SCENARIO)
    solara.Title("leishsim")
    solara.Style(".v-messages, .v-text-field__details { display: none }")
    scenario = solara.use_memo(lambda: _attempt(lambda: ls.load(name)), [name])
    with solara.Sidebar():
        choices = list(dict.fromkeys([FIRST_SCENARIO, *ls.shipped_scenarios()]))
        solara.Select(_("Scenario"), value=name, values=choices, on_value=set_name)
    if isinstance(scenario, str):
        _message(scenario)
    else:
        Explorer(scenario).key(name)


@solara.component
def Explorer(scenario: ls.Scenario) -> None:
    settings, set_settings = solara.use_state(Settings.of(scenario))

    def prepare() -> tuple[Outlook, LiveModel] | str | None:
        time.sleep(_SETTLING_SECONDS)
        with _one_at_a_time:
            if not prepared.is_current():
                return None
            return _attempt(lambda: _outlook_and_run(settings.applied_to(scenario)))

    prepared = solara.lab.use_task(prepare, dependencies=[settings], prefer_threaded=True)
    with solara.Sidebar():
        Sliders(scenario, settings, set_settings)
    solara.ProgressLinear(prepared.pending)
    if isinstance(latest := prepared.latest, str):
        _message(latest)
    elif latest:
        outlook, run = latest
        Simulation(outlook, run).key(str(run.job.seed))
    solara.Text(scenario.about, style="color: #595959; font-size: 0.85rem")


@solara.component
def Sliders(
    scenario: ls.Scenario, settings: Settings, on_change: Callable[[Settings], None]
) -> None:
    def setter(field: str) -> Callable[[Any], None]:
        return lambda value: on_change(replace(settings, **{field: value}))

    for control in CONTROLS:
        value, most = getattr(settings, control), max(1.0, getattr(Settings.of(scenario), control))
        _heading(_(_RATES[control], rate=value), meaning(scenario, control))
        with solara.Div(classes=[f"slider-{control}"]):
            solara.SliderFloat(
                "", value, 0, most, 0.01, on_value=setter(control), thumb_label=False
            )
    for field, title, note in (
        ("density", _("Sandfly density"), density_meaning(scenario)),
        ("size", _("Population size"), _("The same place, larger or smaller.")),
    ):
        _heading(f"{title}: x {getattr(settings, field):g}", note)
        with solara.Div(classes=[f"slider-{field}"]):
            place = _FACTORS.index(getattr(settings, field))
            solara.SliderInt(
                "",
                place,
                0,
                len(_FACTORS) - 1,
                thumb_label=False,
                on_value=lambda i, f=field: setter(f)(_FACTORS[i]),
            )
    solara.InputText(_("Other values, as in a=1; b=2"), settings.others, on_value=setter("others"))


@solara.component
def Simulation(outlook: Outlook, first_run: LiveModel) -> None:
    run = solara.use_reactive(solara.use_memo(lambda: Playback(outlook.scenario, first_run), []))
    ensemble = solara.lab.use_task(
        lambda: _attempt(outlook.ensemble), dependencies=None, prefer_threaded=True
    )
    runs = ensemble.value if isinstance(ensemble.value, ls.Runs) else None
    with solara.Row(style="align-items: center; flex-wrap: wrap; row-gap: 8px"):
        ModelController(
            run,
            model_parameters={"scenario": outlook.scenario},
            play_interval=solara.use_reactive(0),
            render_interval=solara.use_reactive(1),
            use_threads=solara.use_reactive(False),
        )
        solara.Button(
            _("Run an ensemble"), on_click=ensemble, loading=ensemble.pending, outlined=True
        )
        with solara.FileDownload(ls.to_toml(outlook.scenario), filename="scenario.toml"):
            solara.Button(_("Download settings"), outlined=True)
    with solara.Row(style="flex-wrap: wrap; font-size: 1.15rem; column-gap: 32px"):
        solara.Text(outlook.r0, classes=["r0"], style="font-weight: bold")
        solara.Text(outlook.fade_out)
    if isinstance(ensemble.value, str):
        _message(ensemble.value)
    Pictures(run.value.model, outlook, runs)
    for note in (*([describe_ensemble(runs)] if runs else []), *outlook.notes):
        solara.Text(note)


@solara.component
def Pictures(run: LiveModel, outlook: Outlook, runs: ls.Runs | None) -> None:
    update_counter.get()  # Mesa's controller raises it after each step
    unit, end = time_unit_name(run.scenario.model.time_unit), run.extinction_time
    gone = "" if end is None else _("Infection died out at {unit} {time:.4g}.", unit=unit, time=end)
    with solara.Row(style="font-size: 1.15rem; column-gap: 32px"):
        solara.Text(f"{unit.capitalize()} {run.clock:.4g}", classes=["clock"])
        solara.Text(gone, style="font-weight: bold")
    if run.problem:
        _message(run.problem)
    solara.HTML(unsafe_innerHTML=drawing.board(run, outlook.ode, runs))  # it escapes all names


def _heading(title: str, note: str) -> None:
    with solara.Column(gap="0", style="margin-top: 4px"):
        solara.Text(title, style="font-weight: bold")
        solara.Text(note, style="color: #595959; font-size: 0.8rem")


def _message(text: str) -> None:
    solara.Error(children=[solara.Text(text)])


def _outlook_and_run(scenario: ls.Scenario) -> tuple[Outlook, LiveModel]:
    return Outlook.of(scenario), LiveModel(scenario)


def _attempt(work: Callable[[], Result]) -> Result | str:
    """The result, or else the message."""
    try:
        return work()
    except ls.LeishsimError as error:
        return str(error)
