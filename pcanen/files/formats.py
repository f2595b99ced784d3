"""Naming the formats that are not read, so that a refusal says what a file is."""

import re
from pathlib import Path

_TO_NETCDF = "convert it to NetCDF, and the analysis back"
_BY_FIRST_BYTES = {
    b"GRIB": ("GRIB", "open it with cfgrib and give the xarray dataset, or convert it to NetCDF"),
    b"\x0e\x03\x13\x01": ("HDF4", "convert it to NetCDF"),
    b"\x1f\x8b": ("compressed with gzip", "unpack it"),
    b"BZh": ("compressed with bzip2", "unpack it"),
    b"PK\x03\x04": ("a zip archive or a workbook", "unpack it, or save its table as CSV"),
    b"\xd0\xcf\x11\xe0": ("a workbook", "save its table as CSV"),
    b"\x93NUMPY": ("a NumPy array", "give it as an xarray dataset, or convert it to NetCDF"),
    b"MATLAB": ("a MATLAB file", _TO_NETCDF),
    b"version https://git-lfs": ("a Git LFS pointer", "fetch its content with `git lfs pull`"),
}


def foreign_format(path: Path) -> tuple[str, str] | None:
    """What the file is and how to mend that, if it is of a known format other than NetCDF, HDF5 or Zarr."""
    stem = path.with_suffix("") if path.suffix in (".data", ".meta") else path
    if Path(f"{stem}.meta").is_file() or (path.suffix == ".data" and path.is_file()):
        return "MITgcm's binary (MDS)", "have the model write NetCDF with its mnc package, or open it with xmitgcm"
    if not path.is_file():
        return None
    if path.suffix in (".a", ".b") and path.with_suffix(".a").is_file() and path.with_suffix(".b").is_file():
        return "HYCOM's binary (.a and .b)", _TO_NETCDF
    try:
        with path.open("rb") as file:
            start = file.read(128)
    except OSError:
        return None
    start = re.sub(rb"(?s)^.*?\r\r\n(?=GRIB)", b"", start)  # a bulletin's heading
    for magic, found in _BY_FIRST_BYTES.items():
        if start.startswith(magic):
            return found
    return ("Fortran's unformatted binary", _TO_NETCDF) if _is_fortran_sequential(path, start) else None


def _is_fortran_sequential(path: Path, start: bytes) -> bool:
    """Whether the first record has its length both before and after it."""
    for length in (int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big")):
        with path.open("rb") as file:
            file.seek(4 + length)
            if length and file.read(4) == start[:4]:
                return True
    return False
