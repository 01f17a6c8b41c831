"""results.nc: written with a checksum, and never parsed in this process without one."""

import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import xarray as xr

from scheduling.errors import GridchorusError, InputError
from sim.simulation.checksum import ChecksumError, NoChecksumError, read_checked, write_checked

FORMAT_VERSION = 2
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PARSE_SECONDS, _PARSE_BYTES_A_SECOND = 5.0, 2e6
"""The processor time that a file without a checksum may take: many times what a sound one needs."""
_PATIENCE = 20
"""The time allowed by the clock, as a multiple of that, for a slow disk or a busy machine."""
_READY = b"<ready>"
_PARSER = f"""
import pickle, signal, sys
sys.path[:], path, seconds, options = pickle.load(sys.stdin.buffer)
import h5netcdf, xarray
xarray.backends.list_engines(), xarray.Dataset(dict(a=("a", [0])))  # These import the rest.
sys.stdout.buffer.write({_READY!r}), sys.stdout.flush()
if hasattr(signal, "setitimer"):
    signal.setitimer(signal.ITIMER_PROF, seconds)
pickle.dump(xarray.load_dataset(path, **options), sys.stdout.buffer)
"""
_OPTIONS: dict = {"engine": "h5netcdf", "decode_timedelta": False}


def write_data(data: xr.Dataset, path: Path) -> None:
    # HDF5 may end the process when a write fails, so it only ever writes to memory.
    # Unlike `to_netcdf`, the store does not import Dask's scheduler to ask it for a lock.
    memory = io.BytesIO()
    with xr.backends.H5NetCDFStore.open(memory, "w", lock=False) as store:
        data.dump_to_store(store)
    write_checked(path, memory.getbuffer())


def read_data(path: Path) -> tuple[xr.Dataset, bool]:
    """The data, and whether a checksum vouches for them. Only format 1 may lack one."""
    try:
        data, checked = xr.load_dataset(io.BytesIO(read_checked(path)), **_OPTIONS), True
    except NoChecksumError:
        data, checked = _parsed_apart(path), False
    except ChecksumError:
        raise unreadable(path, "it is damaged, and no longer matches its checksum") from None
    except OSError as error:
        text = f"Cannot read {path}: {error.strerror or error}."
        raise InputError(text, code="read-failed") from None
    try:
        version = int(data.attrs["format_version"])
        if version <= FORMAT_VERSION:
            dict(json.loads(data.attrs["fingerprint"]))
    except (KeyError, TypeError, ValueError):
        raise unreadable(path, "it is damaged, or another program wrote it", "foreign") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this gridchorus reads up to "
            f"{FORMAT_VERSION}. Upgrade gridchorus.",
            code="newer-format",
            version=version,
        )
    if version != 1 and not checked:
        raise unreadable(
            path, "it is damaged or was saved again, and has lost its checksum", "resaved"
        )
    texts = {name: v.astype(object) for name, v in data.variables.items() if v.dtype.kind == "U"}
    return data.assign(texts), checked


def unreadable(path: Path, why: str, cause: str = "damaged") -> InputError:
    return InputError(
        f"{path} is not a readable gridchorus result: {why}. Restore it from a copy, or run its "
        "scenario.toml again, with --overwrite or into another folder.",
        code="unreadable-result",
        cause=cause,
    )


def _parsed_apart(path: Path) -> xr.Dataset:
    """HDF5 may crash or loop on a damaged file, so a process of its own runs that risk."""
    with path.open("rb") as file:
        if file.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            raise unreadable(path, "it is damaged, or is no netCDF-4 file")
    seconds = _PARSE_SECONDS + path.stat().st_size / _PARSE_BYTES_A_SECOND
    try:
        parser = subprocess.run(
            [sys.executable, "-P", "-c", _PARSER],
            input=pickle.dumps((sys.path, str(path), seconds, _OPTIONS)),
            capture_output=True,
            timeout=_PATIENCE * seconds,
        )
    except subprocess.TimeoutExpired:
        raise unreadable(path, "it is damaged, and parsing it does not end") from None
    _, ready, parsed = parser.stdout.partition(_READY)
    if not ready:
        raise GridchorusError(
            f"{path} has no checksum, so a second Python process must open it, and "
            f"{sys.executable} did not start with xarray and h5netcdf. Install gridchorus again.",
            code="parser-did-not-start",
        )
    if parser.returncode:
        raise unreadable(path, "it is damaged, and cannot be parsed")
    return pickle.loads(parsed)
