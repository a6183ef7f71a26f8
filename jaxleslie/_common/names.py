"""Stand-ins for the names that a file cannot hold, and the way back to the user's own."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from .digest import digest

FORMAT_VERSION = 1
# Only a file with stand-ins has this version, since an older reader would take them for names.
RENAMED_VERSION = 2
RENAMED, DEMOTED = "original_names", "other_coordinates"
MAX_FOLDER_BYTES = 100  # leaves room within the 260 characters of a path on Windows
_NOT_IN_NETCDF = re.compile(r"[/\0\ud800-\udfff]|\A\.?\Z|_nc4_non_coord_")
_NOT_A_FOLDER = re.compile(
    r'[<>:"/\\|?*\0-\x1f\x7f\ud800-\udfff]'
    r"|\A(\Z|[. ]|__)|[. ]\Z"  # hidden, trimmed by Windows, or reserved by Zarr
    r"|\A(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|\Z)"  # Windows devices
    r"|~\d",  # the short alias that Windows may give another folder
    re.IGNORECASE,
)


def check_version(attrs: Mapping[Any, Any], what: Any) -> None:
    if (version := attrs.get("format_version", FORMAT_VERSION)) not in range(RENAMED_VERSION + 1):
        raise ValueError(f"{what} has format version {version}, so it needs a newer jaxleslie.")


def _stand_in(name: str) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name.replace("_nc4_", "_"))[:40].strip("_")
    return f"{stem or 'name'}_{digest([ascii(name)])[:8]}"


def _folded(name: str) -> str:
    """Equal for names that some file system takes for the same."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def folder_stand_ins(names: Iterable[str]) -> dict[str, str]:
    """For names that cannot be Zarr folders everywhere. Of two that collide, the first is kept."""
    taken, stand_ins = {"zarr.json", "progress"}, {}
    for name in dict.fromkeys(names):
        unfit = _NOT_A_FOLDER.search(name) or len(name.encode()) > MAX_FOLDER_BYTES
        if unfit or _folded(name) in taken:
            stand_ins[name] = _stand_in(name)
        taken.add(_folded(stand_ins.get(name, name)))
    return stand_ins


def names_of(dataset: xr.Dataset) -> list[str]:
    every = (*dataset.data_vars, *dataset.dims, *dataset.coords)
    return [name for name in every if isinstance(name, str)]


def _netcdf_stand_ins(dataset: xr.Dataset) -> dict[str, str]:
    return {name: _stand_in(name) for name in names_of(dataset) if _NOT_IN_NETCDF.search(name)}


def _renamed(dataset: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    present = names_of(dataset)
    return dataset.rename({old: new for old, new in names.items() if old in present})


def disguised(dataset: xr.Dataset, stand_ins: Mapping[str, str]) -> xr.Dataset:
    """The dataset as it is written, with the attributes that let `restored` undo this."""
    dataset = _renamed(dataset, stand_ins)
    if stand_ins:
        originals = json.dumps({new: old for old, new in stand_ins.items()})
        dataset = dataset.assign_attrs({RENAMED: originals, "format_version": RENAMED_VERSION})
    # Files list such coordinates in one attribute, with spaces between them.
    others = (name for name in dataset.coords if name not in dataset.dims)
    if spaced := [name for name in others if re.search(r"\s", str(name))]:
        dataset = dataset.reset_coords(spaced).assign_attrs({DEMOTED: json.dumps(spaced)})
    return dataset


def for_netcdf(dataset: xr.Dataset) -> xr.Dataset:
    return disguised(dataset, _netcdf_stand_ins(dataset))


def stand_ins_of(attrs: Mapping[Any, Any]) -> dict[str, str]:
    return {old: new for new, old in json.loads(attrs.get(RENAMED, "{}")).items()}


def without_encoding(dataset: xr.Dataset) -> xr.Dataset:
    """`drop_encoding` would read a whole store into memory, in xarray 2025.10."""
    dataset = dataset.copy()
    dataset.encoding = {}
    for variable in dataset.variables.values():
        variable.encoding = {}
    return dataset


def restored(dataset: xr.Dataset) -> xr.Dataset:
    """A dataset from a file, under the user's names."""
    attrs = dataset.attrs
    if RENAMED not in attrs and DEMOTED not in attrs:
        return dataset
    close = dataset.close
    dataset = without_encoding(dataset)  # it may list stand-ins
    dataset = dataset.set_coords([x for x in json.loads(attrs.get(DEMOTED, "[]")) if x in dataset])
    dataset = _renamed(dataset, {new: old for old, new in stand_ins_of(attrs).items()})
    dataset.attrs = {k: v for k, v in attrs.items() if k not in (RENAMED, DEMOTED)}
    if RENAMED in attrs:
        dataset.attrs["format_version"] = FORMAT_VERSION
    dataset.set_close(close)
    return dataset


class Dataset(xr.Dataset):
    """A dataset with a name that xarray cannot save, such as one with a slash."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        return xr.Dataset.to_netcdf(for_netcdf(self), *arguments, **options)

    def to_zarr(self, *arguments: Any, **options: Any) -> Any:
        written = disguised(self, folder_stand_ins(names_of(self)))
        return xr.Dataset.to_zarr(written, *arguments, **options)


def savable(dataset: xr.Dataset) -> xr.Dataset:
    """The same dataset, whose own `to_netcdf` works whatever its names."""
    if not _netcdf_stand_ins(dataset):
        return dataset
    wrapped = Dataset(dataset.data_vars, dataset.coords, dataset.attrs)
    wrapped.set_close(dataset.close)
    return wrapped
