"""The commands and their options."""

from typing import Annotated, Any

import typer

from arrayrqmc import __version__

app = typer.Typer(
    help="Estimate rare events and expectations by splitting and array-RQMC.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


Text = str | None
Texts = list[str] | None


def _option(help: str, metavar: str | None = None, *flags: str, default: Any = None) -> Any:
    """With no `flags`, an option is named after its parameter."""
    return typer.Option(default, *flags, metavar=metavar, help=help, show_default=False)


_MODEL = typer.Argument(
    metavar="MODEL",
    help="A ready model, such as ou or tandem; an SBML file; or FILE.py:NAME, where NAME is a "
    "problem or a function that returns one.",
)
_EVENT = 'For an SBML model: a condition to reach by the deadline, such as "S >= 50".'
_MEAN = "For an SBML model: a formula whose mean at the deadline is wanted. It may be repeated."
_METHOD = "Such as fixed-effort or restart. Repeat it for compare."
_IMPORTANCE = "One of the model's guides, such as h2, or a function in FILE.py."
_TRUNCATION = "KIND[,DEPTH,RATIO,RESPLIT], such as tag or periodic,2,2,true."
_DENSITY = "For branching and weight-window; named as for --importance."
_OPTION = "Any other argument of the method, such as assignment=random."
_ORDER = "Array-RQMC's sort: auto, batch, split, hilbert, or a key named as for --importance."
_POINTS = "RQMC points: sobol, sobol-shift, sobol-nested, korobov or stratified."
_N = "Chains in a replication: 4096, 2^12, 2**12 or 1e4. For convergence, a list: 2^8,2^12."
_RTOL = "The relative 95% half-width; for estimate, 0.01 unless other sizes are given."


def _show_version(asked: bool) -> None:
    if asked:
        print(f"arrayrqmc {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Typer reads the options that come before a command from here."""


def _command(name: str, summary: str) -> None:
    """The commands share their options, so that any of them can be swapped for another."""

    @app.command(name, help=summary)
    def command(
        model: str = _MODEL,
        param: Texts = _option("A parameter of the model.", "NAME=VALUE", "--param", "-p"),
        event: Text = _option(_EVENT, "CONDITION"),
        mean: Texts = _option(_MEAN, "FORMULA"),
        deadline: float | None = _option("For an SBML model: the time to run for.", "TIME"),
        method: Texts = _option(_METHOD, "NAME", "--method", "-m"),
        levels: Text = _option("A count, a list such as 1,2,3, or auto.", "LEVELS"),
        importance: Text = _option(_IMPORTANCE, "NAME"),
        factor: Text = _option("A splitting factor, a list, or auto.", "FACTOR"),
        truncation: Text = _option(_TRUNCATION, "KIND"),
        density: Text = _option(_DENSITY, "NAME"),
        option: Texts = _option(_OPTION, "NAME=VALUE", "--option", "-o"),
        sampler: Texts = _option("mc, rqmc or array-rqmc.", "NAME", "--sampler", "-s"),
        order: Text = _option(_ORDER, "NAME"),
        points: Text = _option(_POINTS, "NAME"),
        n: Text = _option(_N, "COUNT", "-n", "--n"),
        replications: Text = _option("Independent replications.", "COUNT", "--replications", "-r"),
        rtol: float | None = _option(_RTOL),
        atol: float | None = _option("The absolute 95% half-width."),
        max_seconds: float | None = _option("End with what there is by then."),
        paths: int = _option("For trace: how many whole paths to give.", default=0),
        seed: int | None = _option("A seed, to get the same values again."),
        workers: int | None = _option("Threads. The default is every core."),
        scheduler: Text = _option("A Dask scheduler to run the replications on.", "ADDRESS"),
        checkpoint: Text = _option("A file to save to and resume from.", "FILE"),
        limit: Texts = _option("A field of Limits, such as path=1e8.", "NAME=COUNT"),
        plot: Text = _option("Draw the result, as PNG, PDF or SVG.", "FILE"),
        json: bool = _option("Print JSON.", None, "--json", default=False),
        csv: bool = _option("Print CSV.", None, "--csv", default=False),
    ) -> None:
        given = dict(locals())
        from arrayrqmc.cli.running import run

        run(name, given)


_command("estimate", "Estimate a problem, with an error bar.")
_command("compare", "Compare samplers and methods.")
_command("convergence", "Measure the variance at several n, and fit its slope.")
_command("time-to-failure", "Estimate the mean time to a rare event.")
_command("trace", "Show the states and paths that lead to a rare event.")
