"""Sub-commands about models themselves."""

import inspect

import click


@click.command()
@click.argument("model", required=False)
def models(model: str | None) -> None:
    """List the built-in models with their parameters and defaults, or describe one."""
    import numpy as np

    from .loading import built_in, load_model

    for name in [model] if model else built_in():
        loaded = load_model(name)[0]
        about = inspect.getdoc(built_in()[name]) if name in built_in() else ""
        values = [
            f"{k}={','.join(f'{x:g}' for x in np.ravel(v))}" for k, v in loaded.params.items()
        ]
        click.echo(f"{name} ({len(loaded.classes)} classes): {' '.join(values)}")
        if about:
            click.echo(about if model else f"    {about.splitlines()[0]}")
        if model:
            click.echo(f"Classes: {', '.join(loaded.classes)}")


COMMANDS = [models]
