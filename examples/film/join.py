"""Joins the frames that render.py has made into a GIF: join.py FILM FRAME..."""

from __future__ import annotations

import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

CLEAR, END, MOST_CODES = 256, 257, 4096
FRAME_CENTISECONDS = 6


def chunks_of(png: bytes) -> dict[bytes, bytes]:
    chunks, at = {}, 8
    while at < len(png):
        length, kind = struct.unpack_from(">I4s", png, at)
        chunks[kind] = png[at + 8 : at + 8 + length]
        at += length + 12
    return chunks


def codes_of(pixels: bytes) -> Iterator[tuple[int, int]]:
    """GIF's LZW: each code, and how many bits it takes."""
    table: dict[tuple[int, int], int] = {}
    yield CLEAR, 9
    code = pixels[0]
    for pixel in pixels[1:]:
        if (code, pixel) in table:
            code = table[code, pixel]
            continue
        yield code, (END + len(table)).bit_length()
        table[code, pixel] = END + 1 + len(table)
        if END + len(table) == MOST_CODES - 1:
            yield CLEAR, 12
            table.clear()
        code = pixel
    yield code, (END + len(table)).bit_length()
    yield END, (END + len(table) + 1).bit_length()


def image_of(png: dict[bytes, bytes]) -> bytes:
    width, height = struct.unpack_from(">II", png[b"IHDR"])
    pixels = bytearray(zlib.decompress(png[b"IDAT"]))
    del pixels[:: width + 1]
    number = bits = 0
    for code, size in codes_of(bytes(pixels)):
        number |= code << bits
        bits += size
    data = number.to_bytes((bits + 7) // 8, "little")
    blocks = [data[at : at + 255] for at in range(0, len(data), 255)]
    return (
        struct.pack("<4sHH", b"!\xf9\x04\x00", FRAME_CENTISECONDS, 0)
        + struct.pack("<cHHHHBB", b",", 0, 0, width, height, 0, 8)
        + b"".join(bytes([len(block)]) + block for block in [*blocks, b""])
    )


def main() -> None:
    frames = [chunks_of(Path(path).read_bytes()) for path in sys.argv[2:]]
    width, height = struct.unpack_from(">II", frames[0][b"IHDR"])
    Path(sys.argv[1]).write_bytes(
        struct.pack("<6sHHBBB", b"GIF89a", width, height, 0xF7, 0, 0)
        + frames[0][b"PLTE"].ljust(768, b"\0")
        + b"!\xff\x0bNETSCAPE2.0\x03\x01\x00\x00\x00"
        + b"".join(map(image_of, frames))
        + b";"
    )
    print(f"{sys.argv[1]} has {len(frames)} frames")


if __name__ == "__main__":
    main()
