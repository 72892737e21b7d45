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


def _option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


Model = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A ready model, such as ou or tandem; or FILE.py:NAME, where NAME is a problem "
        "or a function that returns one.",
    ),
]
Text = str | None
Texts = list[str] | None
Params = Annotated[
    Texts, _option("--param", "-p", metavar="NAME=VALUE", help="A parameter of the model.")
]
Methods = Annotated[
    Texts,
    _option(
        "--method",
        "-m",
        metavar="NAME",
        help="Such as fixed-effort or restart. Repeat it for compare.",
    ),
]
Options = Annotated[
    Texts,
    _option(
        "--option",
        "-o",
        metavar="NAME=VALUE",
        help="Any other argument of the method, such as assignment=random.",
    ),
]
Levels = Annotated[Text, _option(metavar="LEVELS", help="A count, a list such as 1,2,3, or auto.")]
Importance = Annotated[
    Text,
    _option(
        metavar="NAME", help="One of the model's guides, such as h2, or a function in FILE.py."
    ),
]
Factor = Annotated[Text, _option(metavar="FACTOR", help="A splitting factor, a list, or auto.")]
Truncate = Annotated[
    Text,
    _option(metavar="KIND", help="KIND[,DEPTH,RATIO,RESPLIT], such as tag or periodic,2,2,true."),
]
Density = Annotated[
    Text,
    _option(metavar="NAME", help="For branching and weight-window; named as for --importance."),
]
Paths = Annotated[int, _option(help="For trace: how many whole paths to give.")]
Order = Annotated[
    Text,
    _option(
        metavar="NAME",
        help="Array-RQMC's sort: batch, split, hilbert, or a key named as for --importance.",
    ),
]
Points = Annotated[
    Text,
    _option(
        metavar="NAME", help="RQMC points: sobol, sobol-shift, sobol-nested, korobov or stratified."
    ),
]
Samplers = Annotated[
    Texts, _option("--sampler", "-s", metavar="NAME", help="mc, rqmc or array-rqmc.")
]
Size = Annotated[
    Text,
    _option(
        "-n",
        "--n",
        metavar="COUNT",
        help="Chains a replication: 4096, 2^12, 2**12 or 1e4. For convergence, a list: 2^8,2^12.",
    ),
]
Replications = Annotated[
    Text, _option("--replications", "-r", metavar="COUNT", help="Independent replications.")
]
Rtol = Annotated[
    float | None,
    _option(help="For estimate: the relative 95% half-width; 0.01 unless other sizes are given."),
]
Atol = Annotated[float | None, _option(help="For estimate: the absolute 95% half-width.")]
Seconds = Annotated[float | None, _option(help="For estimate: end with what there is by then.")]
Seed = Annotated[int | None, _option(help="A seed, to get the same values again.")]
Workers = Annotated[int | None, _option(help="Threads. The default is every core.")]
Limit = Annotated[
    Texts, _option("--limit", metavar="NAME=COUNT", help="A field of Limits, such as path=1e8.")
]
Scheduler = Annotated[
    Text, _option(metavar="ADDRESS", help="A Dask scheduler to run the replications on.")
]
Checkpoint = Annotated[
    Text, _option(metavar="FILE", help="For estimate: a file to save to and resume from.")
]
Plot = Annotated[Text, _option(metavar="FILE", help="Draw the result, as PNG, PDF or SVG.")]
Json = Annotated[bool, _option("--json", help="Print JSON.")]
Csv = Annotated[bool, _option("--csv", help="Print CSV.")]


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
        model: Model,
        param: Params = None,
        method: Methods = None,
        levels: Levels = None,
        importance: Importance = None,
        factor: Factor = None,
        truncation: Truncate = None,
        density: Density = None,
        option: Options = None,
        sampler: Samplers = None,
        order: Order = None,
        points: Points = None,
        n: Size = None,
        replications: Replications = None,
        rtol: Rtol = None,
        atol: Atol = None,
        max_seconds: Seconds = None,
        paths: Paths = 0,
        seed: Seed = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        checkpoint: Checkpoint = None,
        limit: Limit = None,
        plot: Plot = None,
        json: Json = False,
        csv: Csv = False,
    ) -> None:
        given = dict(locals())
        from arrayrqmc.cli.running import run

        run(name, given)


_command("estimate", "Estimate a problem, with an error bar.")
_command("compare", "Compare samplers and methods.")
_command("convergence", "Measure the variance at several n, and fit its slope.")
_command("time-to-failure", "Estimate the mean time to a rare event.")
_command("trace", "Show the states and paths that lead to a rare event.")
