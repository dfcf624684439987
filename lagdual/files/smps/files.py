"""Finding the three files of a program from whatever the user names."""

import re
from pathlib import Path

from lagdual.core.errors import InputError
from lagdual.files.suffixes import format_suffix, without_compression
from lagdual.files.text import Text

_SUFFIXES = {
    "core": (".cor", ".core", ".mps", ".lp"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc", *(f".st{digit}" for digit in range(10))),
}
_LIST = ".smps"


def smps_files(path: Path, *others: Path) -> list[Path]:
    """The core, time and stoch files, and then the `.smps` list if they come from one.

    `path` is any of these, their common stem, or their folder. `others` are more of the three.
    """
    if others:
        return _named([path, *others])
    if path.is_file() and format_suffix(path) == _LIST:
        return [*_listed(path), path]
    is_folder = path.is_dir()
    files = _files_in(path if is_folder else path.parent)
    stem = path.resolve().name.lower() if is_folder else path.name.lower()
    named = [] if is_folder else [path] if path.is_file() else _called(path.name, files)
    if named and format_suffix(named[0]) == _LIST:
        return smps_files(named[0])
    if named and _role(named[0]):
        stem = _stem(named[0])
    elif not is_folder and stem not in (_stem(f) for f in files if _is_smps(f)):
        if not named:
            raise InputError(f"{path}: there is no such file, and no SMPS files have this stem")
        raise InputError(f"{path}: the name of an SMPS file must end in .cor, .tim, .sto or .smps")
    else:
        named = []
        lists = [file for file in files if format_suffix(file) == _LIST]
        lists = [file for file in lists if _stem(file) == stem] or lists * is_folder
        alone = sum(_role(file) == "stoch" for file in files) < 2
        if len(lists) == 1 and (alone or _stem(lists[0]) == stem):
            return smps_files(lists[0])
    return _triple(path, files, named, stem)


def _named(paths: list[Path]) -> list[Path]:
    """The files that the user lists. Three in the order core, time, stoch may have any names."""
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
    roles = list(map(_role, paths))
    if len(set(roles) - {None}) == len(paths):
        by_role = dict(zip(roles, paths, strict=True))
        first = by_role.get("stoch", paths[0])
        return _triple(first, _files_in(first.parent), paths, _stem(first))
    in_order = (role in (None, own) for role, own in zip(roles, _SUFFIXES, strict=True))
    if len(paths) != 3 or not all(in_order):
        names = ", ".join(path.name for path in paths)
        raise InputError(f"expected a core, a time and a stoch file, not {names}")
    return paths


def _most_alike(files: list[Path], stems: list[str]) -> list[Path]:
    """The files with one of these stems, or else with the longest prefix of the stoch file's."""
    for stem in stems:
        if same := [file for file in files if _stem(file) == stem]:
            return same
    stoch = stems[min(1, len(stems) - 1)]
    # plan-2 counts as a prefix of plan-2-6, but not of plan-21.
    begins = [f for f in files if re.match(re.escape(_stem(f)) + r"(?!(?<=\d)\d)", stoch)]
    longest = max((len(_stem(file)) for file in begins), default=0)
    return [file for file in begins if len(_stem(file)) == longest] or files


def _triple(path: Path, files: list[Path], named: list[Path], stem: str) -> list[Path]:
    chosen, stems = {}, [stem]
    # The stoch file first: its stem can tell the others apart when a folder is named.
    for role in reversed(_SUFFIXES):
        found = [f for f in named if _role(f) == role] or [f for f in files if _role(f) == role]
        found = _most_alike(found, stems)
        # An .mps or .lp file beside a .cor file is usually the extensive form.
        for suffixes in ((".lp",), (".mps", ".lp")) if not set(found) & set(named) else ():
            cores = [f for f in files if _role(f) == role and format_suffix(f) not in suffixes]
            found = [f for f in found if f in cores] or _most_alike(cores, stems) or found
        found = [f for f in found if f == without_compression(f) or f.with_suffix("") not in found]
        if not found:
            raise InputError(f"{path}: the folder has no {role} file ({_SUFFIXES[role][0]})")
        if len(found) > 1:
            raise InputError(
                f"{path}: the {role} file may be any of {', '.join(f.name for f in found)}: "
                "name all three files, or list them in an .smps file"
            )
        chosen[role] = found[0]
        stems.append(_stem(found[0]))
    return [chosen[role] for role in _SUFFIXES]


def _listed(path: Path) -> list[Path]:
    text, files = Text(path), []
    for line, content in enumerate(text.content.split("\n"), 1):
        content = content.strip().replace("\\", "/")
        if content and content[0] not in "*#":
            unsplit = _beside(path, content)
            for name in [content] if unsplit else content.split():
                if (file := unsplit or _beside(path, name)) is None:
                    raise text.error(f"there is no file named {name!r:.80}", line)
                files.append(file)
    if len(files) != 3:
        raise text.error(f"expected a core, a time and a stoch file, not {len(files)} files")
    by_role = {_role(file): file for file in files}
    return [by_role[role] for role in _SUFFIXES] if by_role.keys() == _SUFFIXES.keys() else files


def _beside(path: Path, name: str) -> Path | None:
    file = path.parent / name
    try:
        return file if file.is_file() else _called(file.name, _files_in(file.parent))[0]
    except IndexError, InputError, OSError:
        return None


def _called(name: str, files: list[Path]) -> list[Path]:
    """The first file with this name in another case, or compressed, if there is one."""
    return [f for f in files if name.lower() in (f.name.lower(), _plain_name(f))][:1]


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(f for f in folder.iterdir() if f.is_file() and not f.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error


def _role(path: Path) -> str | None:
    return next((role for role, ends in _SUFFIXES.items() if format_suffix(path) in ends), None)


def _is_smps(path: Path) -> bool:
    return _role(path) is not None or format_suffix(path) == _LIST


def _plain_name(path: Path) -> str:
    return without_compression(path).name.lower()


def _stem(path: Path) -> str:
    return without_compression(path).stem.lower()
