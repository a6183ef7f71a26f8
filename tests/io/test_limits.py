import io
import zipfile

import pytest

import jaxleslie as jl
from jaxleslie._tables import sources
from tests.io.files import SAMPLES


def test_limits(write, monkeypatch):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sheet.xml", "w") as member,
    ):
        for _ in range(201):
            member.write(bytes(10**6))
    with pytest.raises(ValueError, match="unpacks to 201 MB"):
        jl.io.read_matrix(write(buffer.getvalue(), "big.xlsx"))
    with pytest.raises(ValueError, match="1,001 classes"):
        jl.io.read_life_table(write("age,lx,mx\n" + "".join(f"{k},1,0\n" for k in range(1001))))
    monkeypatch.setattr(sources, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit"):
        jl.io.read_matrix(SAMPLES / "matrix.csv")
