"""The lines of a VTK PolyData file (.vtp), in any encoding that VTK's XML writer has."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_CENTRELINE_POINTS
from emuinfer.machinery.text import read_bytes

_TYPES = {"Int": "i", "UInt": "u", "Float": "f"}
_MOST_BYTES = 3 * 8 * MAX_CENTRELINE_POINTS  # of one array
_MOST_TAGS = 100_000
_APPENDED = re.compile(rb"<AppendedData[^>]{0,200}>\s*_")


def _lz4(block: bytes, size: int) -> bytes:
    from lz4.block import LZ4BlockError, decompress

    try:
        return decompress(block, size)
    except LZ4BlockError as error:
        raise ValueError(error) from None


# Each unpacks no more than the size that it is given.
_COMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, size: zlib.decompressobj().decompress(block, size),
    "vtkLZMADataCompressor": lambda block, size: lzma.LZMADecompressor(memlimit=2**28).decompress(
        block, size
    ),
    "vtkLZ4DataCompressor": _lz4,
}


class PolyData:
    """Arrays are unpacked only when they are asked for."""

    def __init__(self, path: Path) -> None:
        self._name, text = path.name, read_bytes(path)
        self._appended, self._is_raw = memoryview(b""), False
        if mark := _APPENDED.search(text):  # raw bytes are no XML
            self._appended, self._is_raw = memoryview(text)[mark.end() :], b"raw" in mark[0]
            text = text[: mark.start()] + b"</VTKFile>"
        if b"<!DOCTYPE" in text or b"<!ENTITY" in text or text.count(b"<") > _MOST_TAGS:
            raise self.refusal("has XML that VTK does not write")
        try:
            self._root = ElementTree.fromstring(text.decode("utf-8-sig", "replace").lstrip())
        except (ElementTree.ParseError, ValueError) as error:
            raise self.refusal(f"is not VTK's XML ({error})") from None
        if not (pieces := self._root.findall("PolyData/Piece")):
            raise self.refusal("holds no PolyData")
        if len(pieces) > 1:
            raise InputError(
                f"{self._name} was written in {len(pieces)} pieces, and only one can be read. "
                "Open it in VTK or ParaView, which joins them, and save it as a single piece."
            )
        self._piece, self._order = pieces[0], "<>"[self._root.get("byte_order") == "BigEndian"]

    def refusal(self, fault: str) -> InputError:
        return InputError(f"{self._name} {fault}. Save the centrelines again, as XML PolyData.")

    def array(self, section: str, name: str | None = None) -> Array | None:
        """Return a flat array of a section such as PointData, if it is there."""
        for element in self._piece.findall(f"{section}/DataArray"):
            if name in (None, element.get("Name")):
                try:
                    return self._values(element)
                except InputError:
                    raise
                except (
                    ValueError,
                    KeyError,
                    TypeError,
                    IndexError,
                    zlib.error,
                    lzma.LZMAError,
                ) as error:
                    raise self.refusal(
                        f"has a damaged array of {name or section} ({error})"
                    ) from None
        return None

    def _values(self, element: ElementTree.Element) -> Array:
        form, kind = element.get("format"), self._type(element.get("type", ""))
        if form == "ascii":
            self._require_room(len(element.text or "") // 4)
            return np.array((element.text or "").split(), float).astype(kind)
        if form == "appended":
            content = self._appended[int(element.attrib["offset"]) :]
        else:
            content = memoryview(b"".join((element.text or "").encode().split()))
        return np.frombuffer(self._unpacked(content, form == "appended" and self._is_raw), kind)

    def _unpacked(self, content: memoryview, is_raw: bool) -> bytes:
        """A header of whole numbers gives the sizes. In base64 it may be encoded on its own."""
        word = self._type(self._root.get("header_type", "UInt32"))

        def take(start: int, size: int) -> tuple[bytes, int]:
            """Return so many bytes, and where the next begin."""
            end = start + (size if is_raw else 4 * -(-size // 3))
            found = bytes(content[start:end]) if is_raw else base64.b64decode(content[start:end])
            return found[:size], end

        count = int(np.frombuffer(take(0, word.itemsize)[0], word)[0])
        self._require_room(count)
        if not (compressor := self._root.get("compressor")):
            whole, end = take(0, word.itemsize)
            if not is_raw and content[end - 1 : end] == b"=":
                return take(end, count)[0]
            return take(0, word.itemsize + count)[0][len(whole) :]
        header, start = take(0, (3 + count) * word.itemsize)
        _, usual, last, *packed = np.frombuffer(header, word).tolist()
        self._require_room(
            max(usual * max(count - 1, 0) + (last or usual), sum(packed), 64 * count)
        )
        blocks, ends = take(start, sum(packed))[0], np.cumsum([0, *packed]).tolist()
        sizes = [usual] * (count - 1) + [last or usual]
        unpack = _COMPRESSORS[compressor]
        return b"".join(
            unpack(blocks[ends[k] : ends[k + 1]], max(sizes[k], 1)) for k in range(count)
        )

    def _type(self, name: str) -> np.dtype:
        letters = name.rstrip("0123456789")
        return np.dtype(f"{self._order}{_TYPES[letters]}{int(name[len(letters) :]) // 8}")

    def _require_room(self, size: int) -> None:
        if size > _MOST_BYTES:
            raise InputError(
                f"{self._name} unpacks to more than the limit of {MAX_CENTRELINE_POINTS:,} points. "
                "Give centrelines and not a surface, or resample them more coarsely."
            )
