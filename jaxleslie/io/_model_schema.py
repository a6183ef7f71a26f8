"""The sections and keys that each version of a model file may hold."""

from typing import Any

from .._common.checks import check_name
from .._tables.table import Dialect
from ._columns import STOCK_ROLES
from ._reading import CHOICES

FORMAT_VERSION = 2
Keys = dict[str, tuple[type, ...]]
_NUMBER = (int, float)
_FILE: Keys = dict.fromkeys(("path", "time_unit", *Dialect.__annotations__), (str,))
_RATES: Keys = {
    **dict.fromkeys(("age", "survival", "fecundity"), (str, list)),
    **dict.fromkeys(
        ("survival_is", "fecundity_is", "growth_is", "stages", "census", "kind"), (str,)
    ),
    **dict.fromkeys(("open_last", "percent"), (bool,)),
    "newborn_survival": _NUMBER,
}
SECTIONS: dict[str, Keys] = {
    "matrix": {
        **_FILE,
        **dict.fromkeys(("values", "fertility"), (list, str)),
        **dict.fromkeys(("kind", "rows", "clonal"), (str,)),
    },
    "life_table": _FILE | _RATES,
    "fishery": {
        **{key: (str,) for key in (*_FILE, "age", "recruitment") if key != "time_unit"},
        **dict.fromkeys(STOCK_ROLES, (str, list, *_NUMBER)),
        **dict.fromkeys(("steepness", "unfished_recruits", "a", "b", "F", "first_age"), _NUMBER),
        "spawning": (*_NUMBER, list),
        "plus_group": (bool,),
    },
    "density": {
        "response": (str,),
        "on": (str, list),
        "strength": _NUMBER,
        "weights": (*_NUMBER, list),
    },
    "harvest": {"rates": (*_NUMBER, list), "timing": (str,), "effort": _NUMBER},
}
SINCE_VERSION_2: Keys = {
    **dict.fromkeys(
        ("step", "helpers", "equilibrium", "ranges", "labels", "mathtext", "fishery"), (dict,)
    ),
    "period": (int,),
    "signed": (bool, list),
    "valid": (str,),
}
TOP_LEVEL: Keys = {
    "format_version": (int,),
    "name": (str,),
    "classes": (list,),
    "initial": (list,),
    **dict.fromkeys((*SECTIONS, "parameters", "sweep"), (dict,)),
    **SINCE_VERSION_2,
}
_ANY_CASE = ("response", "on", "timing", "recruitment", *CHOICES)
_WORDS = {
    int: "a number",
    float: "a number",
    str: "text in quotes",
    list: "a list",
    bool: "true or false",
    dict: "a [section]",
}


def _misplaced(key: str, where: str) -> ValueError:
    return ValueError(f"{key} is {where}. Move it to the top, above the first [section].")


def _check_keys(section: dict[str, Any], types: Keys, where: str) -> None:
    for key, value in section.items():
        if key not in types and key in TOP_LEVEL:
            raise _misplaced(key, where)
        check_name(key, types, f"key {where}:")
        if isinstance(value, str) and (key in _ANY_CASE or value.lower() == "first_row"):
            section[key] = value.lower()
        if type(value) not in types[key]:
            wanted = " or ".join(dict.fromkeys(_WORDS[kind] for kind in types[key]))
            raise ValueError(f"{key} {where} must be {wanted}, not {value!r:.40}.")


def check_file(file: dict[str, Any]) -> None:
    version = file.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        is_later = isinstance(version, int) and version > FORMAT_VERSION
        fix = (
            "Upgrade jaxleslie."
            if is_later
            else f"Put format_version = {FORMAT_VERSION} at the top."
        )
        raise ValueError(
            f"format_version is {'missing' if version is None else repr(version)}. {fix}"
        )
    _check_keys(file, TOP_LEVEL, "at the top level")
    for key in (key for key in SINCE_VERSION_2 if key in file and version == 1):
        raise ValueError(f"{key} needs format_version = 2. Change it at the top.")
    for name, types in SECTIONS.items():
        _check_keys(file.get(name, {}), types, f"in [{name}]")
    for name in ("parameters", "step", "helpers", "labels", "mathtext"):
        for key, value in file.get(name, {}).items():
            if key in ("initial", "classes", "signed") and isinstance(value, list | bool):
                raise _misplaced(key, f"in [{name}]")
            if name == "parameters" and version != 1 and isinstance(value, bool):
                raise ValueError(f"{key} in [parameters] must be a number, such as 0 or 1.")
            if name in ("labels", "mathtext") and not isinstance(value, str):
                raise ValueError(f"{key} in [{name}] must be text in quotes, not {value!r:.40}.")
    if sum(name in file for name in ("matrix", "life_table", "step", "fishery")) != 1:
        raise ValueError(
            "Give either a [matrix] or a [life_table] section, or else a [step] or a [fishery]."
        )
    for key in (
        file.keys() - {"format_version", "name", "fishery", "sweep"} if "fishery" in file else ()
    ):
        raise ValueError(f"{key} does not go with a [fishery]. Remove it.")
