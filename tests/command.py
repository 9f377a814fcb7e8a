"""The `pygld` command in this process: `main(arguments)` gives its exit status."""

from importlib.metadata import distribution

(_script,) = distribution("pygld").entry_points.select(group="console_scripts", name="pygld")
main = _script.load()
