"""Vectors and unit quaternions (scalar first) as tuples, which numba keeps in registers."""

import math
from typing import TypeAlias

from numba.extending import register_jitable

from ...sim.signals import Floats

Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]


@register_jitable
def triple(matrix: Floats, row: int, column: int) -> Vector:
    return matrix[row, column], matrix[row, column + 1], matrix[row, column + 2]


@register_jitable
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@register_jitable
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@register_jitable
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor·b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@register_jitable
def rotate(q: Quaternion, v: Vector) -> Vector:
    axis = q[1], q[2], q[3]
    return plus(v, 2.0, cross(axis, plus(cross(axis, v), q[0], v)))


@register_jitable
def product(p: Quaternion, q: Quaternion) -> Quaternion:
    """The rotation q, and then p."""
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@register_jitable
def about(v: Vector) -> Quaternion:
    """The rotation about a vector by its length."""
    s = v[0] * v[0] + v[1] * v[1] + v[2] * v[2]
    if s < 1e-4:  # the series is exact to rounding
        cos, sinc = 1 - s * (1 / 8 - s * (1 / 384)), 0.5 - s * (1 / 48 - s * (1 / 3840))
    else:
        angle = math.sqrt(s)
        cos, sinc = math.cos(angle / 2), math.sin(angle / 2) / angle
    return cos, sinc * v[0], sinc * v[1], sinc * v[2]
