"""The container: a ZIP archive of one JSON description and NPY arrays."""

import json
import math
import os
import struct
import sys
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from kstarnn._tables.atomic import atomic_write

FORMAT, VERSION = "kstarnn-model", 3
PLAIN_KINDS = "biufMmUS"  # The kinds of NumPy dtype that hold no Python objects.

_DESCRIPTION = "model.json"
_BYTES_AT_ONCE = 1 << 24
# `save` does not compress, but a user may have zipped the file again. To guard against a ZIP bomb,
# the content may be at most this multiple of the file's size, plus a fixed number of bytes.
_MAX_COMPRESSION_RATIO = 50
_EXTRA_BYTES_ALLOWED = 1 << 24

_ERRORS_FROM_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    EOFError,
    NotImplementedError,
    OverflowError,
    RecursionError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)

FilePath = str | os.PathLike[str]


class ModelFileError(ValueError):
    """A file that cannot be loaded."""


def damaged(path: FilePath, cause: object) -> ModelFileError:
    return ModelFileError(f"{path} is damaged: {cause}. Copy it again, or fit the model again.")


def write_archive(
    path: FilePath, description: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write the file atomically. It has no timestamps, so equal content gives equal bytes."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **description}, allow_nan=False)
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_member(_DESCRIPTION), text)
        for name, array in arrays.items():
            plain = np.asarray(array, array.dtype.newbyteorder("<"), order="C")
            with archive.open(_member(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, plain, version=(1, 0), allow_pickle=False)


def read_archive(path: FilePath) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the description and the arrays. No declared size is trusted before it is checked."""
    with Path(path).open("rb") as stream:
        start = stream.read(64)
        if not start.startswith(b"PK"):
            raise _not_a_model_file(
                path, " (it looks like a pickle)" if start[:1] == b"\x80" else ""
            )
        size = stream.seek(0, os.SEEK_END)
        try:
            with _open_zip(stream, path) as archive:
                if _DESCRIPTION not in archive.namelist():
                    raise _not_a_model_file(path)
                _check_members(archive.infolist(), size)
                description = _read_json(archive, archive.getinfo(_DESCRIPTION))
                check_version(description, path)
                members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
                return description, {m.filename[:-4]: _read_array(archive, m) for m in members}
        except ModelFileError:
            raise
        except _ERRORS_FROM_DAMAGE as error:
            raise damaged(path, str(error).rstrip(".") or "it ends too soon") from error


def read_description(path: FilePath) -> dict[str, Any]:
    """Return the description alone, from a file that `read_archive` has accepted."""
    with zipfile.ZipFile(path) as archive:
        return _read_json(archive, archive.getinfo(_DESCRIPTION))


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)
    member.create_system, member.external_attr = 3, 0o644 << 16
    return member


def _not_a_model_file(path: FilePath, hint: str = "") -> ModelFileError:
    return ModelFileError(
        f"{path} is not a kstarnn model file{hint}. Make one with kstarnn.save or `kstarnn fit`."
    )


def _open_zip(stream: IO[bytes], path: FilePath) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, OSError) as error:  # A wrong offset makes a seek fail.
        raise damaged(path, "it is cut off, or its list of contents is corrupt") from error


def _check_members(members: list[zipfile.ZipInfo], file_size: int) -> None:
    for member in members:
        packing = member.compress_type
        if packing not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise ValueError(f"{member.filename!r} is encrypted, or packed in an unknown way")
        stored_wrongly = packing == zipfile.ZIP_STORED and member.file_size != member.compress_size
        if stored_wrongly or not 0 <= member.header_offset <= file_size - member.compress_size:
            raise ValueError(f"the size of {member.filename!r} does not fit the file")
    if len({member.filename for member in members}) < len(members):
        raise ValueError("two of its parts have one name")
    unpacked = sum(member.file_size for member in members)
    if unpacked > _MAX_COMPRESSION_RATIO * file_size + _EXTRA_BYTES_ALLOWED:
        raise ValueError(f"it declares {unpacked:,} bytes of content, in a file of {file_size:,}")


def check_version(description: Any, path: FilePath) -> None:
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise _not_a_model_file(path)
    version = description.get("version")
    if type(version) is not int or version < 1:
        raise ValueError("its format version is not a positive whole number")
    if version > VERSION:
        raise ModelFileError(
            f"{path} has format version {version}, from a newer kstarnn; this one reads up to "
            f"version {VERSION}. Upgrade kstarnn to open it."
        )


def _read_json(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as stream:
        # Reading with a size stops at the declared length, however much the member unpacks to.
        return json.loads(stream.read(member.file_size))


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    name = member.filename
    with archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise ValueError(f"{name!r} is not in NPY format 1.0")
        shape, fortran_order, dtype = npy.read_array_header_1_0(stream)
        if dtype.kind not in PLAIN_KINDS or not dtype.itemsize:
            raise ValueError(f"{name!r} is not a plain array")
        size = math.prod(shape) * dtype.itemsize
        if min(shape, default=0) < 0 or size != member.file_size - stream.tell():
            raise ValueError(f"{name!r} declares the shape {shape}, which does not fit its size")
        raw = np.empty(size, np.uint8)
        for start in range(0, size, _BYTES_AT_ONCE):  # The last read checks the CRC.
            part = raw[start : start + _BYTES_AT_ONCE]
            if len(chunk := stream.read(len(part))) < len(part):
                raise ValueError(f"{name!r} ends too soon")
            part[:] = np.frombuffer(chunk, np.uint8)
    array = raw.view(dtype).reshape(shape, order="F" if fortran_order else "C")
    array = np.asarray(array, dtype.newbyteorder("="), order="C")
    if dtype.kind == "U" and array.reshape(-1).view(np.uint32).max(initial=0) > sys.maxunicode:
        raise ValueError(f"{name!r} is not Unicode text")
    return array
