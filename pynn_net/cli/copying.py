"""``pynn-net new``: a copy to edit, of an experiment with its NESTML files, or of one model."""

from pathlib import Path

from pynn_net.errors import PynnNetError, suggest
from pynn_net.experiment.paths import find_experiment, path_keys, shipped_experiments
from pynn_net.experiment.reading import read_table
from pynn_net.schema.model_files import shipped_models


def copy_out(name: str, target: Path | None) -> list[Path]:
    """Copy a shipped experiment or model, without replacing any file. Returns the new files."""
    source = shipped_models().get(name.lower().removesuffix(".nestml")) or _experiment(name)
    target = target or Path(source.name)
    if target.exists():
        raise PynnNetError(
            f"{target} exists. Name another file: pynn-net new NAME FILE{source.suffix}"
        )
    if {source.suffix, target.suffix.lower()} == {".toml", ".nestml"}:
        what = "a model" if source.suffix == ".nestml" else "an experiment"
        raise PynnNetError(f"{name} is {what}. Give the copy a name that ends in {source.suffix}.")
    copies = {target: source.read_bytes()}
    for relative in _files_named_by(source) if source.suffix != ".nestml" else ():
        path, content = target.parent / relative, (source.parent / relative).read_bytes()
        if not path.exists():
            copies[path] = content
        elif path.read_bytes() != content:
            raise PynnNetError(
                f"{path} exists, and is not the model of {name}. Use another folder."
            )
    for path, content in copies.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return list(copies)


def _experiment(name: str) -> Path:
    if (
        Path(name).stem == name
        and not Path(name).exists()
        and name.lower() not in shipped_experiments()
    ):
        known = [*shipped_experiments(), *shipped_models()]
        raise PynnNetError(
            f"There is no experiment or model called '{name}'. {suggest(name, known)}"
        )
    return find_experiment(name)


def _files_named_by(experiment: Path) -> list[Path]:
    """The NESTML files and tables that an experiment names below its folder, as relative paths."""
    folder, found = experiment.parent.resolve(), []
    for table, key in path_keys(read_table(experiment)):
        path = (folder / table[key]).resolve()
        if (
            key != "from_run"
            and path.exists()
            and path.is_relative_to(folder)
            and not Path(table[key]).is_absolute()
        ):
            found += [
                each.relative_to(folder)
                for each in (path.glob("*.nestml") if path.is_dir() else [path])
            ]
    return found
