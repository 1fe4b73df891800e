"""The report of `fit`."""

import re

from leishsim.files.scenario_writer import to_toml
from leishsim.inference.figures import draw_profile
from leishsim.inference.result import ESTIMATE_TITLES, Fit
from leishsim.report.document import Contents, Document, Picture, Section, Table
from leishsim.report.plots import panels

SCENARIO_FILE = "fitted.toml"


def contents(fit: Fit) -> Contents:
    tables = {
        "estimates.csv": fit.to_frame(),
        "predictions.csv": fit.predictions,
        "profiles.csv": fit.profiles,
    }
    return Contents(tables, texts={SCENARIO_FILE: to_toml(fit.scenario)})


def document(fit: Fit) -> Document:
    series = list(dict.fromkeys(fit.predictions["series"]))
    over_time, axes = panels(len(series), columns=2, height=3.4)
    for ax, name in zip(axes, series, strict=True):
        fit.plot(name, ax=ax)
    estimated = [name for name, found in fit.estimates.items() if not found.assumed]
    profiles, axes = panels(len(estimated), columns=3)
    for ax, name in zip(axes, estimated, strict=True):
        draw_profile(ax, fit.profiles, name, fit.cutoff)
    first, *others = (*fit.warnings, fit.summary)
    # A warning is too long for a title, so only its first two sentences go there.
    sentences = re.split(r"(?<=[.?]) (?=[A-Z])", first, maxsplit=2) if fit.warnings else [first]
    return Document(
        seed=fit.seed,
        headline=" ".join(sentences[:2]),
        opening=[
            *sentences[2:],
            *others,
            Table(ESTIMATE_TITLES, fit.estimate_rows()),
            *([f"Assumed, not estimated: {', '.join(fit.assumed)}."] if fit.assumed else []),
            *fit.details,
            f"The fitted scenario is saved beside this page as {SCENARIO_FILE}.",
        ],
        sections=[
            Section(
                "The cases over the model",
                [
                    Picture(
                        over_time,
                        f"The band is what the fitted place would report, with {fit.likelihood} "
                        "noise and without doubt about the estimates.",
                    )
                ],
            ),
            Section(
                "How firm is each estimate?",
                [
                    Picture(
                        profiles,
                        "Each is held at one value after another while the rest are fitted again. "
                        "The interval lies under the dashed line. A curve that never reaches it is "
                        "not identified.",
                    )
                ],
            ),
        ],
    )
