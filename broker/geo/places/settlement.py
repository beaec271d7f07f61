"""A rough guess at where people live, from the built-in towns. It chooses ellipses, and is never reported."""

import math
from functools import lru_cache

import numpy as np
import shapely

from broker.geo.fitting.sparing import People
from broker.geo.globe import RADIANS, Floats, Points
from broker.geo.places import datafiles
from broker.geo.places.gazetteer import KM_PER_DEGREE
from broker.geo.places.towns import towns_of
from broker.geo.shape import Shape

_DOTS = 2500
# The countryside is taken to hold this many times the people of a country's listed towns, spread evenly.
_RURAL_SHARE = 1.0


def guessed_people(shape: Shape) -> People:
    """The towns in and around a shape, and a mesh of dots over the land."""
    places, counts = [np.zeros(0, complex)], [np.zeros(0)]
    for west, south, east, north in boxes_around(shape):
        dots, areas_km2 = mesh((west, south, east, north))
        units = datafiles.units_in((west, south, east, north))
        lons, lats = dots.real.copy(), dots.imag.copy()
        for number, country in units.items():
            land = datafiles.unit(number)
            shapely.prepare(land)
            left, bottom, right, top = land.bounds
            near = np.flatnonzero((left <= lons) & (lons <= right) & (bottom <= lats) & (lats <= top))
            held = near[shapely.contains_xy(land, lons[near], lats[near])]
            places.append(dots[held])
            counts.append(areas_km2[held] * _rural_density(country))
        for country in dict.fromkeys(units.values()):
            spots, people = _towns(country)
            is_near = (
                (west <= spots.real) & (spots.real <= east) & (south <= spots.imag) & (spots.imag <= north)
            )
            places.append(spots[is_near])
            counts.append(people[is_near])
    return People(np.concatenate(places), np.concatenate(counts))


def boxes_around(shape: Shape) -> list[datafiles.Bounds]:
    """One box with a tenth to spare, or one on each side of the antimeridian."""
    boxes = shapely.bounds(shapely.get_parts(shape.geometry))
    is_west = (boxes[:, 0] < 0) & (boxes[:, 2].max() - boxes[:, 0].min() > 180)
    found = []
    for side in (boxes[is_west], boxes[~is_west]):
        if len(side):
            low, high = side[:, :2].min(axis=0), side[:, 2:].max(axis=0)
            spare = (high - low) / 10
            found.append((*np.maximum(low - spare, (-180, -90)), *np.minimum(high + spare, (180, 90))))
    return found


def mesh(bounds: datafiles.Bounds) -> tuple[Points, Floats]:
    """Evenly spaced dots, and the square kilometres that each stands for."""
    west, south, east, north = bounds
    side = round(math.sqrt(_DOTS))
    steps = (np.arange(side) + 0.5) / side
    dots = (west + (east - west) * steps + 1j * (south + (north - south) * steps[:, None])).ravel()
    return dots, (east - west) * (north - south) / len(dots) * KM_PER_DEGREE**2 * np.cos(dots.imag * RADIANS)


@lru_cache(maxsize=32)
def _towns(country: str) -> tuple[Points, Floats]:
    towns = towns_of(country)
    spots = np.array([complex(town.lon, town.lat) for town in towns], complex)
    return spots, np.array([town.population for town in towns], float)


@lru_cache(maxsize=256)
def _rural_density(country: str) -> float:
    units = [datafiles.unit(number) for number in datafiles.records(country)[country].units]
    lats = shapely.bounds(units)[:, 1::2].mean(axis=1)
    land_km2 = float(shapely.area(units) @ np.cos(lats * RADIANS)) * KM_PER_DEGREE**2
    return _RURAL_SHARE * float(_towns(country)[1].sum()) / land_km2
