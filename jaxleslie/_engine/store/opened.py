"""What `plot` and `save` do first to a result, which xarray may have opened from a file."""

from pathlib import Path

import xarray as xr

from ..._common.names import restored


def trusted(result: xr.Dataset) -> xr.Dataset:
    """The result under the user's names; an error if it comes from a damaged store."""
    source = result.encoding.get("source")
    if isinstance(source, str) and Path(source).is_dir():
        from .reading import check_store  # Zarr is slow to import

        check_store(Path(source))
    return restored(result)
