from click.testing import CliRunner

from jaxleslie._cli.main import cli


def run(command):
    result = CliRunner().invoke(cli, command, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def fail(command):
    result = CliRunner().invoke(cli, command, catch_exceptions=False)
    assert result.exit_code != 0
    return result.output
