"""Sub-commands that start from a user's own files."""

import math
from pathlib import Path
from typing import Any

import click

from . import options
from .summary import FEW_CELLS, table

dialect = options.together(
    click.option("--sheet", help="The sheet of a workbook."),
    click.option("--cells", metavar="A2:C4", help="The range of cells that holds the table."),
    click.option("--encoding", help="The text's encoding, such as cp1250."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
)
reading = options.together(
    options.choice(
        "--kind", "matrix survival_matrix transitions life_table stages", "What the table is."
    ),
    options.choice("--rows", "to from", "Whether a matrix's rows are the class entered, or left."),
    click.option(
        "--fertility",
        multiple=True,
        metavar="ROW,COLUMN",
        help="An entry that is reproduction, by label or from 1; may be repeated. "
        "Or first_row, or the file or sheet of F.",
    ),
    click.option("--clonal", metavar="FILE", help="The file or sheet of C, beside that of F."),
    click.option("--age", metavar="COLUMN", help="A life table's column of ages."),
    click.option("--survival", metavar="COLUMN", help="Its column of survival."),
    options.choice(
        "--survival-is",
        "survivorship count to_next from_previous mortality rate whole_stage",
        "What that column means.",
    ),
    click.option("--percent/--no-percent", default=None, help="That column is in per cent."),
    click.option("--fecundity", metavar="COLUMN", help="Its column of offspring."),
    options.choice(
        "--fecundity-is",
        "each total rate",
        "For each individual, for the whole cohort, or per unit of time.",
    ),
    options.choice(
        "--growth-is",
        "given_survival overall",
        "Whether a stage's growth is a share of its survivors.",
    ),
    options.choice(
        "--stages", "fixed_duration by_age", "How stages with durations become classes."
    ),
    options.choice(
        "--census",
        "pre post entries",
        "Counted before or after breeding, or already matrix entries.",
    ),
    click.option("--newborn-survival", type=float, help="The share of offspring that reach age 1."),
    click.option(
        "--open-last/--no-open-last",
        default=None,
        help="Survivors of the last age stay in its class.",
    ),
    click.option(
        "--time-unit", metavar="UNIT", help="The unit of ages, or a matrix's step: '5 years'."
    ),
    dialect,
)


def _with_unit(result: Any, name: str) -> str:
    variable, twin = result[name], result.get(f"{name}_in_units")
    text = f"{variable.long_name}: {float(variable):.7g}".replace(": inf", ": infinite")
    if "units" not in variable.attrs or not math.isfinite(variable):
        return text.replace(": nan", ": not defined")
    if twin is None:
        return f"{text} steps"
    return (
        f"{text} {twin.units}s"
        if result.step_length == 1
        else f"{text} steps, or {float(twin):.7g} {twin.units}s"
    )


def _largest_contributions(result: Any) -> list[str]:
    parts = result.contribution.to_series()
    largest = parts[parts != 0].sort_values(key=abs, ascending=False).head(FEW_CELLS)
    return str(largest.reset_index().to_string(index=False)).splitlines() if len(largest) else []


def _demography(result: Any) -> list[str]:
    numbers = [k for k, v in result.data_vars.items() if not v.ndim and v.dtype.kind == "f"]
    numbers = [k for k in numbers if not k.endswith(("_units", "_unit")) and "_bound" not in k]
    lines = [_with_unit(result, name) for name in numbers]
    for name in ("reactivity", "inertia"):
        if (bounds := result.get(f"{name}_bounds")) is not None and bounds.count():
            lines.append("{}: from {:.7g} to {:.7g}, by the start".format(name, *bounds.values))
    rate = math.log(result.growth_rate) if result.growth_rate else -math.inf
    step, unit = result.attrs.get("step_length", 1), result.attrs.get("time_unit")
    span = "cycle" if "phase" in result.dims else "step"
    lines.insert(
        1, f"intrinsic rate r = ln λ: {rate:.7g} per {unit if unit and step == 1 else span}"
    )
    if step != 1:
        yearly = float(result.growth_rate_per_unit)
        lines.insert(
            2,
            f"a step is {step:g} {unit}s; per {unit}, λ is {yearly:.7g} and r is {rate / step:.7g}",
        )
    cyclic = f"imprimitive, with index {int(result.imprimitivity_index)}"
    lines.append("primitive" if result.primitive else cyclic if result.irreducible else "reducible")
    if "net_reproductive_rate" not in result and "phase" not in result.dims:
        lines.append(
            "R₀ and generation time need to know which entries are fertility (--fertility)"
        )
    lives = []
    if "life_expectancy" in result:
        lives = [f"life_expectancy_in_{unit or 'step'}s"]
        result = result.assign({lives[0]: result.life_expectancy * step})
    return [
        *lines,
        *result.attrs.get("notes", "").splitlines(),
        *table(result, "equilibrium", "stable_distribution", "reproductive_value", *lives),
        *(_largest_contributions(result) if "contribution" in result else []),
    ]


def _comparison(result: Any) -> list[str]:
    shown = ("growth_rate", "net_reproductive_rate", "critical_reproductive_rate", "kind", "status")
    problems = [
        (name, str(text))
        for name, text in zip(result.matrix.values, result.problem.values, strict=True)
        if text
    ]
    lines = [f"{name}: {text}" for name, text in problems[:FEW_CELLS]]
    more = [f"and {len(problems) - FEW_CELLS} more; -o FILE.csv keeps all"] * (
        len(problems) > FEW_CELLS
    )
    return [*table(result, *shown), *lines, *more]


COMMANDS = [
    options.command(
        "demography",
        "Summarise a matrix or life table, or a MODEL at its equilibrium.",
        "data_commands.run_demography",
        click.argument("file"),
        click.argument("settings", nargs=-1),
        click.option("--initial", metavar="LIST", help="Give the transients of this start."),
        click.option(
            "--reference", metavar="FILE", help="Split the difference in λ from this one."
        ),
        reading,
        options.files,
        summary=_demography,
    ),
    options.command(
        "compare",
        "Give the demography and stability boundary of each matrix in a folder, workbook or table.",
        "data_commands.run_compare",
        click.argument("source"),
        click.option(
            "--by", multiple=True, metavar="COLUMN", help="A column that tells matrices apart."
        ),
        options.choice(
            "--response",
            "ricker beverton_holt logistic none",
            "The response to crowding.  [default: ricker]",
        ),
        options.choice("--on", "fertility all", "What crowding acts on.  [default: fertility]"),
        reading,
        options.files,
        summary=_comparison,
    ),
    options.command(
        "growth",
        "Find the stochastic growth rate of matrices that are drawn at random each step.",
        "data_commands.run_growth",
        click.argument("files", nargs=-1, required=True),
        options.steps,
        options.whole("--replicates", "Independent histories.  [default: 64]"),
        options.seed,
        reading,
        options.files,
        summary=lambda r: table(r, "growth_rate", "log_growth_rate", "log_growth_rate_error"),
    ),
    options.command(
        "init",
        "Write a commented starter model file.",
        "data_commands.write_starter",
        click.argument("file", type=click.Path(path_type=Path), default="model.toml"),
        click.option(
            "--from",
            "source",
            type=click.Path(path_type=Path),
            help="Your matrix, life table or stock table.",
        ),
        reading,
    ),
]
