"""Traces one frame of orbiting spheres into a PNG: render.py FRAME FRAMES."""

from __future__ import annotations

import json
import math
import struct
import sys
import zlib
from pathlib import Path

WIDTH, HEIGHT = 200, 120
# The palette has so many shades of each sphere's colour, and then of the floor's.
SHADES = 32
FLOOR_COLOUR = (210, 215, 225)
EYE = (0.0, 2.4, -7.0)
LIGHT = (-0.48, 0.8, -0.36)

Vector = tuple[float, float, float]
Sphere = tuple[Vector, float]


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def along(start: Vector, way: Vector, distance: float) -> Vector:
    x, y, z = (start[axis] + distance * way[axis] for axis in range(3))
    return x, y, z


def distance_to(sphere: Sphere, start: Vector, way: Vector) -> float:
    offset = along(start, sphere[0], -1)
    middle = -dot(offset, way)
    square = middle**2 - dot(offset, offset) + sphere[1] ** 2
    distance = middle - math.sqrt(square) if square > 0 else 0
    return distance if distance > 1e-6 else math.inf


def pixel(spheres: list[Sphere], column: int, row: int) -> int:
    aim = ((column - WIDTH / 2) / WIDTH, (HEIGHT / 2 - row) / WIDTH - 0.24, 1.0)
    way = along((0, 0, 0), aim, 1 / math.sqrt(dot(aim, aim)))
    distances = [distance_to(sphere, EYE, way) for sphere in spheres]
    distances.append(-EYE[1] / way[1] if way[1] < 0 else math.inf)
    distance = min(distances)
    if distance == math.inf:
        return 0
    thing, point = distances.index(distance), along(EYE, way, distance)
    if thing < len(spheres):
        centre, radius = spheres[thing]
        light = max(0, dot(along(point, centre, -1), LIGHT) / radius)
    else:
        tile = (math.floor(point[0]) + math.floor(point[2])) % 2
        light = (0.6 + 0.4 * tile) * min(1, 40 / distance**2)
    if any(distance_to(sphere, point, LIGHT) < math.inf for sphere in spheres):
        light *= 0.3
    return thing * SHADES + round((0.15 + 0.85 * light) * (SHADES - 1))


def chunk(kind: bytes, data: bytes) -> bytes:
    check = struct.pack(">I", zlib.crc32(kind + data))
    return struct.pack(">I", len(data)) + kind + data + check


def main() -> None:
    frame, frames = int(sys.argv[1]), int(sys.argv[2])
    scene = json.loads(Path("scene/spheres.json").read_text())
    spheres: list[Sphere] = []
    for each in scene:
        angle = math.tau * (frame / frames + each["phase"])
        x, z = each["orbit"] * math.cos(angle), each["orbit"] * math.sin(angle)
        spheres.append(((x, each["radius"], z), each["radius"]))
    palette = bytes(
        part * shade // (SHADES - 1)
        for colour in [*(each["colour"] for each in scene), FLOOR_COLOUR]
        for shade in range(SHADES)
        for part in colour
    )
    rows = b"".join(bytes([0, *(pixel(spheres, column, row) for column in range(WIDTH))]) for row in range(HEIGHT))
    Path("frames").mkdir(exist_ok=True)
    Path(f"frames/{frame:04}.png").write_bytes(
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", WIDTH, HEIGHT, 8, 3, 0, 0, 0))
        + chunk(b"PLTE", palette)
        + chunk(b"IDAT", zlib.compress(rows))
        + chunk(b"IEND", b"")
    )


if __name__ == "__main__":
    main()
