"""WGS 84, the azimuthal equidistant plane of a point, and geometry that meets the antimeridian or a pole.

A pair of coordinates is one complex number: longitude + latitude * 1j on the globe, in degrees, and
east + north * 1j in a plane, in metres. That halves the array operations, which are what a fit costs.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Geod
from shapely.geometry.base import BaseGeometry

Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Points = NDArray[np.complex128]

GEOD = Geod(ellps="WGS84")
EQUATOR_RADIUS_M = 6378137.0
MEAN_RADIUS_M = 6371008.8
ECCENTRICITY_SQUARED = 0.00669437999014
# A degree of latitude is between these two; one of longitude is about the longer times cos(latitude).
SHORTEST_DEGREE_M = 110_574.0
LONGEST_DEGREE_M = 111_695.0
RADIANS = math.pi / 180


def as_points(coordinates: Floats) -> Points:
    """Rows of x and y as complex numbers."""
    return np.ascontiguousarray(coordinates).view(np.complex128).ravel()


def as_coordinates(points: Points) -> Floats:
    return np.ascontiguousarray(points).view(np.float64).reshape(-1, 2)


def project(centre: complex, places: Points) -> Points:
    """Places in the azimuthal equidistant plane of the centre."""
    # pyproj tries an array of one as a number first, which numpy 1.x warns about.
    if len(places) == 1:
        return np.array([located(centre, places[0])])
    lons, lats = np.full(len(places), centre.real), np.full(len(places), centre.imag)
    bearing, _, distance = GEOD.inv(lons, lats, places.real, places.imag)
    return np.asarray(distance * np.exp((90 - bearing) * (RADIANS * 1j)))


def unproject(centre: complex, points: Points) -> Points:
    """The inverse of `project`."""
    if len(points) == 1:
        return np.array([moved(centre, points[0])])
    lons, lats = np.full(len(points), centre.real), np.full(len(points), centre.imag)
    lon, lat, _ = GEOD.fwd(lons, lats, 90 - np.angle(points, deg=True), np.abs(points))
    return np.asarray(lon + 1j * lat)


def earth_centred(places: Points) -> Floats:
    """Places as `project_fast` takes them: rows of x, y, z / (1 - e^2) and 1, in equatorial radii."""
    lon, lat = places.real * RADIANS, places.imag * RADIANS
    sin_lat = np.sin(lat)
    vectors = np.empty((4, len(places)))
    vectors[0], vectors[1], vectors[2], vectors[3] = np.cos(lon), np.sin(lon), sin_lat, 1
    vectors[:2] *= np.cos(lat)
    vectors[:3] /= np.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat * sin_lat)
    return vectors


def project_fast(centre: complex, vectors: Floats) -> Points:
    """Like `project`, and far quicker, but only good to `fast_error_m`."""
    lon, lat = centre.real * RADIANS, centre.imag * RADIANS
    sin_lon, cos_lon, sin_lat, cos_lat = math.sin(lon), math.cos(lon), math.sin(lat), math.cos(lat)
    root, flat = math.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat * sin_lat), 1 - ECCENTRICITY_SQUARED
    shift = ECCENTRICITY_SQUARED * sin_lat * cos_lat / root
    east = (-sin_lon, cos_lon, 0.0, 0.0)
    north = (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat * flat, shift)
    up = (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat * flat, 1 - root)
    local = np.array(east + north + up).reshape(3, 4).dot(vectors)
    tangent = np.empty(local.shape[1], np.complex128)
    # The tiny offset avoids zero, so that the antipode keeps a direction and lands far away.
    tangent.real, tangent.imag = local[0] + 1e-30, local[1]
    across = np.abs(tangent)
    # From the tangent plane, lengthen each chord to its arc.
    return np.asarray(tangent * (np.arctan2(across, local[2]) * EQUATOR_RADIUS_M / across))


def fast_error_m(distance_m: float) -> float:
    """A bound on the error of `project_fast` out to this distance."""
    angle = distance_m / MEAN_RADIUS_M
    return 0.001 + 0.01 * distance_m * angle * angle if angle < 1 else math.inf


def middle(places: Points) -> complex:
    """A place about midway among these."""
    lons, lats = places.real, places.imag
    west, east, south, north = float(lons.min()), float(lons.max()), float(lats.min()), float(lats.max())
    if east - west < 30:
        return complex((west + east) / 2, (south + north) / 2)
    flat = np.cos(lats * RADIANS) * np.exp(lons * (RADIANS * 1j))
    x, y, z = (float(part.min() + part.max()) for part in (flat.real, flat.imag, np.sin(lats * RADIANS)))
    return complex(math.atan2(y, x), math.atan2(z, math.hypot(x, y))) / RADIANS


def located(centre: complex, place: complex) -> complex:
    """`project` for one point."""
    bearing, _, distance = GEOD.inv(centre.real, centre.imag, place.real, place.imag)
    return cmath.rect(distance, (90 - bearing) * RADIANS)


def moved(place: complex, offset: complex) -> complex:
    """`unproject` for one point."""
    lon, lat, _ = GEOD.fwd(
        place.real, place.imag, math.degrees(math.atan2(offset.real, offset.imag)), abs(offset)
    )
    return complex(lon, lat)


def convergence(origin: complex, place: complex) -> float:
    """How far anticlockwise, in radians, north at a place lies from north in the origin's plane."""
    east = (place.real - origin.real + 180) % 360 - 180
    return east * RADIANS * math.sin((place.imag + origin.imag) * (RADIANS / 2))


def degree_m(lat: float) -> tuple[float, float]:
    """The length of a degree of longitude, and of one of latitude."""
    squeeze = 1 - ECCENTRICITY_SQUARED * math.sin(lat * RADIANS) ** 2
    across = EQUATOR_RADIUS_M * RADIANS / math.sqrt(squeeze)
    return across * math.cos(lat * RADIANS), across * (1 - ECCENTRICITY_SQUARED) / squeeze


def short_way(lon_steps: Floats) -> Floats:
    """Steps in longitude taken the short way round. Exactly half a turn keeps its sign."""
    return lon_steps - 360 * np.round(lon_steps / 360)


def close_at_pole(path: Points, pole_lat: float) -> Points:
    """A ring from a path that went round the globe: the area between that path and the pole."""
    return np.append(path, [complex(path[-1].real, pole_lat), complex(path[0].real, pole_lat), path[0]])


def world() -> BaseGeometry:
    return shapely.box(-180, -90, 180, 90)


def merged(geometries: Sequence[BaseGeometry]) -> BaseGeometry:
    """The union of valid geometries. A coast of many islands is far quicker if only those that meet merge."""
    if len(geometries) > 2 and shapely.geos_version >= (3, 12):
        return shapely.disjoint_subset_union_all(geometries)
    return shapely.union_all(geometries)


def wrap(geometry: BaseGeometry) -> BaseGeometry:
    """Cut a valid geometry whose longitudes run past 180 degrees, and move each piece into range."""
    west, south, east, north = geometry.bounds
    if geometry.is_empty or (west >= -180 and east <= 180 and south >= -90 and north <= 90):
        return geometry
    pieces = []
    first = math.floor((west + 180) / 360)
    for turn in range(first, max(first + 1, math.ceil((east + 180) / 360))):
        shift = np.array([360.0 * turn, 0.0])
        piece = geometry.intersection(shapely.box(shift[0] - 180, -90, shift[0] + 180, 90))
        pieces.append(shapely.transform(piece, shift.__rsub__))
    # Moving a piece rounds its coordinates, which can pinch a sliver.
    return shapely.union_all(shapely.make_valid(pieces))
