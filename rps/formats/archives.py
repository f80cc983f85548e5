"""Unpacks a zip or tar archive that holds one file."""

import re
from pathlib import Path, PurePosixPath
from shutil import copyfileobj
from typing import IO

from rps.errors import InputError

MAX_RATIO = 1_000  # unpacked size over packed size; checked only above a megabyte

_ARCHIVE = re.compile(r"(?i).*\.(zip|tar|tgz|tar\.(gz|xz|bz2))")


def unpacked(path: Path, folder: Path) -> Path:
    """Unpack an archive's only file into the new `folder`, and return the file's path.

    A path that is not an archive is returned unchanged.
    """
    if not _ARCHIVE.fullmatch(path.name):
        return path
    import lzma
    import tarfile
    import zipfile
    import zlib

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                sizes = {
                    one.filename: one.file_size for one in zipped.infolist() if not one.is_dir()
                }
                name = _only_file(path, sizes)
                return _written(zipped.open(name), folder, name)
        with tarfile.open(path) as tarred:
            name = _only_file(path, {one.name: one.size for one in tarred if one.isfile()})
            content = tarred.extractfile(name)
            assert content
            return _written(content, folder, name)
    except (
        zipfile.BadZipFile,
        tarfile.TarError,
        lzma.LZMAError,
        zlib.error,
        EOFError,
        RuntimeError,
    ):
        raise InputError(
            f"{path}: the archive is damaged or encrypted; unpack it yourself"
        ) from None


def _only_file(archive: Path, sizes: dict[str, int]) -> str:
    names = [name for name in sizes if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(f"{archive}: it holds {len(names)} files, not one; unpack it yourself")
    if sizes[names[0]] > max(MAX_RATIO * archive.stat().st_size, 1 << 20):
        raise InputError(f"{archive}: it unpacks to over {MAX_RATIO:,} times its size; check it")
    return names[0]


def _written(content: IO[bytes], folder: Path, name: str) -> Path:
    folder.mkdir()
    target = folder / re.sub(r"[^\w.-]", "_", PurePosixPath(name).name)
    with content, target.open("wb") as out:
        copyfileobj(content, out)
    return target
