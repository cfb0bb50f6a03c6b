"""A working copy of a phone's disk image, and its boot partition."""

import struct
from pathlib import Path

from hil.errors import RigError
from hil.vm.cache import run_tool

SECTOR = 512
PARTITION_TABLE = 446
BOOT, ROOT, STATE = range(3)


class Disk:
    def __init__(self, image: Path, folder: Path) -> None:
        if not image.is_file():
            raise RigError(f"there is no image at {image}: run make image BOARD=qemu")
        self.path = folder / "disk.img"
        self._folder = folder
        run_tool("cp", "--sparse=always", image, self.path)

    def offset(self, partition: int) -> int:
        with self.path.open("rb") as disk:
            sector = disk.read(SECTOR)
        if sector[SECTOR - 2 :] != b"\x55\xaa":
            raise RigError("that file is not a disk image: it has no partition table")
        first: int = struct.unpack_from("<I", sector, PARTITION_TABLE + 16 * partition + 8)[0]
        return first * SECTOR

    def fetch(self, name: str) -> Path:
        """A copy of a file of the boot partition."""
        run_tool("mcopy", "-n", "-i", self._boot, f"::{name}", self._folder / name)
        return self._folder / name

    def store(self, name: str, content: bytes) -> None:
        """Write a file to the boot partition, as a PC with a card reader would."""
        (self._folder / name).write_bytes(content)
        run_tool("mcopy", "-o", "-i", self._boot, self._folder / name, f"::{name}")

    @property
    def _boot(self) -> str:
        return f"{self.path}@@{self.offset(BOOT)}"
