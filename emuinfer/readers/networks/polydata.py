"""The arrays of a VTK PolyData file (.vtp), in any encoding that VTK's XML writer has.

An array is text, or base64 inside its element, or a part of the appended data, which is base64 or
raw bytes. A binary array starts with a header of whole numbers. Without compression that is its
size in bytes. With compression it is the number of blocks, the size of a block, the size of the
last block, and then the compressed size of each.
"""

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

_NUMPY_KINDS = {"Int": "i", "UInt": "u", "Float": "f"}
_APPENDED_DATA = re.compile(rb"<AppendedData[^>]{0,200}>\s*_")
# These limits bound the time and the memory that a file can take.
_MAX_ARRAY_BYTES = 3 * 8 * MAX_CENTRELINE_POINTS  # three coordinates, of eight bytes
_MAX_TAGS = 100_000
_MAX_LZMA_MEMORY = 2**28  # bytes
_MIN_BLOCK_BYTES = 64  # Every block counts as at least so large, which limits their number.
# What decoding a damaged array may raise.
_DECODING_ERRORS = (ValueError, KeyError, TypeError, IndexError, zlib.error, lzma.LZMAError)


def _decompress_zlib(block: bytes, max_size: int) -> bytes:
    """Unpack at most `max_size` bytes of a zlib block."""
    return zlib.decompressobj().decompress(block, max_size)


def _decompress_lzma(block: bytes, max_size: int) -> bytes:
    """Unpack at most `max_size` bytes of an LZMA block."""
    return lzma.LZMADecompressor(memlimit=_MAX_LZMA_MEMORY).decompress(block, max_size)


def _decompress_lz4(block: bytes, max_size: int) -> bytes:
    """Unpack an LZ4 block of at most `max_size` bytes."""
    from lz4.block import LZ4BlockError, decompress

    try:
        return decompress(block, max_size)
    except LZ4BlockError as error:
        raise ValueError(error) from None


_DECOMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": _decompress_zlib,
    "vtkLZMADataCompressor": _decompress_lzma,
    "vtkLZ4DataCompressor": _decompress_lz4,
}


class PolyData:
    """A .vtp file of one piece, whose arrays are unpacked only when they are asked for."""

    def __init__(self, path: Path) -> None:
        self._file_name = path.name
        xml = read_bytes(path)
        self._appended = memoryview(b"")
        self._appended_is_raw = False
        if tag := _APPENDED_DATA.search(xml):  # Raw bytes are no XML, so they are cut off.
            self._appended = memoryview(xml)[tag.end() :]
            self._appended_is_raw = b"raw" in tag[0]
            xml = xml[: tag.start()] + b"</VTKFile>"
        if b"<!DOCTYPE" in xml or b"<!ENTITY" in xml or xml.count(b"<") > _MAX_TAGS:
            raise self.error("has XML that VTK does not write")
        try:
            self._root = ElementTree.fromstring(xml.decode("utf-8-sig", "replace").lstrip())
        except (ElementTree.ParseError, ValueError) as error:
            raise self.error(f"is not VTK's XML ({error})") from None
        pieces = self._root.findall("PolyData/Piece")
        if not pieces:
            raise self.error("holds no PolyData")
        if len(pieces) > 1:
            raise InputError(
                f"{path.name} was written in {len(pieces)} pieces, and only one can be read. "
                "Open it in VTK or ParaView, which joins them, and save it as a single piece."
            )
        self._piece = pieces[0]
        self._byte_order = ">" if self._root.get("byte_order") == "BigEndian" else "<"

    def error(self, fault: str) -> InputError:
        """Make the error for a damaged file, which names the file and then its fault."""
        return InputError(
            f"{self._file_name} {fault}. Save the centrelines again, as XML PolyData."
        )

    def array(self, section: str, name: str | None = None) -> Array | None:
        """Return the named, or else the first, array of a section such as PointData, flattened."""
        for element in self._piece.findall(f"{section}/DataArray"):
            if name in (None, element.get("Name")):
                try:
                    return self._decode(element)
                except InputError:
                    raise
                except _DECODING_ERRORS as error:
                    label = section if name is None else name
                    raise self.error(f"has a damaged array of {label} ({error})") from None
        return None

    def _decode(self, element: ElementTree.Element) -> Array:
        """Return the numbers of a DataArray element."""
        encoding = element.get("format")
        dtype = self._dtype(element.get("type", ""))
        text = "" if element.text is None else element.text
        if encoding == "ascii":
            self._require_within_limit(len(text) // 4)  # A byte takes at most about 4 characters.
            return np.array(text.split(), float).astype(dtype)
        if encoding == "appended":
            content = self._appended[int(element.attrib["offset"]) :]
            return np.frombuffer(self._unpack(content, self._appended_is_raw), dtype)
        content = memoryview(b"".join(text.encode().split()))
        return np.frombuffer(self._unpack(content, is_raw=False), dtype)

    def _unpack(self, content: memoryview, is_raw: bool) -> bytes:
        """Return the bytes of the binary array at the start of `content`, without its header."""
        header_type = self._dtype(self._root.get("header_type", "UInt32"))
        first_word, end_of_word = _take_bytes(content, 0, header_type.itemsize, is_raw)
        count = int(np.frombuffer(first_word, header_type)[0])  # of bytes, or of blocks
        self._require_within_limit(count)
        compressor = self._root.get("compressor")
        if not compressor:
            # In base64 the header may be encoded apart from the data, and then ends in padding.
            if not is_raw and content[end_of_word - 1 : end_of_word] == b"=":
                return _take_bytes(content, end_of_word, count, is_raw)[0]
            with_header, _ = _take_bytes(content, 0, header_type.itemsize + count, is_raw)
            return with_header[len(first_word) :]

        header, data_start = _take_bytes(content, 0, (3 + count) * header_type.itemsize, is_raw)
        _, block_size, last_size, *packed_sizes = np.frombuffer(header, header_type).tolist()
        if last_size == 0:  # The last block is a full one.
            last_size = block_size
        unpacked_size = block_size * max(count - 1, 0) + last_size
        self._require_within_limit(max(unpacked_size, sum(packed_sizes), _MIN_BLOCK_BYTES * count))
        packed, _ = _take_bytes(content, data_start, sum(packed_sizes), is_raw)
        bounds = np.cumsum([0, *packed_sizes]).tolist()
        sizes = [block_size] * (count - 1) + [last_size]
        decompress = _DECOMPRESSORS[compressor]
        # A size of 0 would mean no limit.
        return b"".join(
            decompress(packed[bounds[index] : bounds[index + 1]], max(sizes[index], 1))
            for index in range(count)
        )

    def _dtype(self, vtk_type: str) -> np.dtype:
        """Return the numpy type for a name such as "Float32", in the file's byte order."""
        letters = vtk_type.rstrip("0123456789")
        kind = _NUMPY_KINDS[letters]
        bits = int(vtk_type[len(letters) :])
        return np.dtype(f"{self._byte_order}{kind}{bits // 8}")

    def _require_within_limit(self, byte_count: int) -> None:
        """Refuse an array that would be too large, before it is unpacked."""
        if byte_count > _MAX_ARRAY_BYTES:
            raise InputError(
                f"{self._file_name} unpacks to more than the limit of {MAX_CENTRELINE_POINTS:,} "
                "points. Give centrelines and not a surface, or resample them more coarsely."
            )


def _take_bytes(content: memoryview, start: int, size: int, is_raw: bool) -> tuple[bytes, int]:
    """Return `size` bytes from raw or base64 content, and the position at which the next begin."""
    if is_raw:
        return bytes(content[start : start + size]), start + size
    end = start + 4 * ((size + 2) // 3)  # Base64 has four characters for every three bytes.
    return base64.b64decode(content[start:end])[:size], end
