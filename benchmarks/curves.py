"""All the equilibrium curves of the striped bass: once compiled, and as a whole command."""

import tempfile

import numpy as np
from _timing import compare, header, process, race, report, spread

import jaxleslie as jl

COMMAND = "import sys; from jaxleslie._cli.main import cli; cli(sys.argv[1:])"
DEMO = "stability striped_bass ln_alpha=0.1:6:512 z=0.05:3:512 --boundary"
CURVES = "curves striped_bass --along ln_alpha=0.1:6 --along z=0.05:3"

header("Bifurcation curves")
bass, beetles = jl.models.striped_bass(), jl.models.lpa()
planes = {
    "bass": (bass, {"along": ("ln_alpha", "z"), "bounds": ((0.1, 6), (0.05, 3))}),
    "bass, ln α from −0.5 to 12": (
        bass,
        {"along": ("ln_alpha", "z"), "bounds": ((-0.5, 12), (0.05, 3))},
    ),
    "beetles, periods 2, 3, 4 and 8": (
        beetles,
        {"along": ("mu_a", "c_pa"), "bounds": ((0.01, 1), (0, 1)), "periods": (2, 3, 4, 8)},
    ),
}
runs = {
    name: lambda m=model, p=plane: jl.bifurcation_curves(m, **p).sizes["curve"]
    for name, (model, plane) in planes.items()
}
for name, times in (found := race(runs)).items():
    print(f"{name:<32} {runs[name]()} curves: CPU {spread(times.cpu)}, clock {spread(times.clock)}")
report("bass once compiled, seconds", np.median(found["bass"].clock), 1, at_most=True)

with tempfile.TemporaryDirectory() as folder:
    files = ["-o", f"{folder}/bass.nc", "--plot", f"{folder}/bass.png"]
    times = race(
        {text: lambda t=text: len(process(COMMAND, *t.split(), *files)) for text in (CURVES, DEMO)}
    )
compare("the command, over the demo's", times[CURVES], times[DEMO], 3, by="clock", at_most=True)
