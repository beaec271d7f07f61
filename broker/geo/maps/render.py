"""An area and its ellipses over the borders, as GeoJSON, SVG or a page that needs no network."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
import shapely
from msgspec import Struct

from broker.base.errors import InputError
from broker.geo.ellipse import Ellipse, covered_km2
from broker.geo.globe import as_points
from broker.geo.maps.basemap import BaseMap, edge_path, fill_path
from broker.geo.maps.labels import escaped, label, shortened
from broker.geo.maps.legend import Legend
from broker.geo.maps.names import FAINT_INK, INK
from broker.geo.maps.nearby import places_inside
from broker.geo.maps.view import PHONE_WIDTH_PX, WIDTH_PX, View
from broker.geo.places import datafiles
from broker.geo.places.lookup import PlaceLookup
from broker.geo.shape import Shape

SUFFIXES = (".geojson", ".svg", ".html")
FONT = "system-ui, 'Noto Sans', sans-serif"

# Dashes tell ellipses apart in grey print, and where they coincide.
_AREA_COLOURS = ("#d1322b", "#0b5cad", "#b86e00", "#00826a", "#6b3fb3", "#323f4b")
_ELLIPSE_STYLES = (("#0b5cad", "none"), ("#00826a", "9 5"), ("#6b3fb3", "2 4"), ("#323f4b", "12 4 2 4"))
_MOST_LEGEND_ROWS = 12
_TITLE_PX = 44
# An area smaller than this is ringed, so that it can be found.
_SPECK_PX = 5


class MapLayer(Struct, frozen=True):
    label: str
    shape: Shape | None
    ellipses: tuple[Ellipse, ...] = ()
    # For the area, if it must have one colour, as a warning level does.
    colour: str | None = None
    # Such as "about 12,000 people".
    people: str = ""


class _LayerStyle(Struct, frozen=True):
    area_colour: str
    colour: str
    dashes: str

    @property
    def area(self) -> str:
        return f'fill="{self.area_colour}" fill-opacity="0.3"'

    @property
    def area_edge(self) -> str:
        return f'fill="none" stroke="{self.area_colour}" stroke-width="1.4"'

    @property
    def ellipse(self) -> str:
        return f'fill="{self.colour}" fill-opacity="0.06"'

    @property
    def ellipse_edge(self) -> str:
        return f'fill="none" stroke="{self.colour}" stroke-width="1.8" stroke-dasharray="{self.dashes}"'


def _layer_styles(layers: Sequence[MapLayer]) -> Iterator[_LayerStyle]:
    """Among several areas, ellipses take the colour of the area before them and differ only in dashes."""
    has_several = sum(layer.shape is not None for layer in layers) > 1
    # An ellipse must not look like a warning level.
    has_several &= not any(layer.colour for layer in layers)
    area, ellipses = -1, 0
    for layer in layers:
        if layer.shape:
            area, ellipses = area + 1, 0 if has_several else ellipses
        area_colour = layer.colour or _AREA_COLOURS[area % len(_AREA_COLOURS)]
        colour, dashes = _ELLIPSE_STYLES[ellipses % len(_ELLIPSE_STYLES)]
        yield _LayerStyle(area_colour, area_colour if has_several else colour, dashes)
        ellipses += bool(layer.ellipses)


def _view(layers: Sequence[MapLayer], width: int = WIDTH_PX) -> View:
    shapes = [layer.shape for layer in layers if layer.shape]
    shapes += [ellipse.shape() for ellipse in dict.fromkeys(e for layer in layers for e in layer.ellipses)]
    return View.around([shape.geometry for shape in shapes], width)


def render(layers: Sequence[MapLayer], title: str, suffix: str, lookup: PlaceLookup | None = None) -> bytes:
    """The content of a file with this suffix."""
    match suffix.lower():
        case ".geojson" | ".json":
            return msgspec.json.encode(to_geojson(layers, lookup)) + b"\n"
        case ".svg":
            return to_svg(layers, title, lookup).encode()
        case ".html" | ".htm":
            return to_html(layers, title, lookup).encode()
    raise InputError(
        f"a map cannot be written as {suffix!r}", f"End the file's name with {', '.join(SUFFIXES)}."
    )


def to_geojson(layers: Sequence[MapLayer], lookup: PlaceLookup | None = None) -> dict[str, Any]:
    """Features whose `role` is border, area or ellipse, with the colours that simplestyle viewers read."""
    features = [_feature(shape, properties) for shape, properties in _borders(layers)]
    for layer, look in zip(layers, _layer_styles(layers), strict=True):
        if layer.shape:
            about = {"role": "area", "label": layer.label, "area_km2": round(layer.shape.area_km2, 3)}
            inside = {"places": places_inside(layer.shape, lookup)}
            features.append(_feature(layer.shape, about | inside | _simple_style(look.area_colour, 0.3)))
        for ellipse in layer.ellipses:
            about = {"role": "ellipse", "label": layer.label, "area_km2": round(ellipse.area_km2, 3)}
            features.append(
                _feature(ellipse.shape(), about | ellipse.as_dict() | _simple_style(look.colour, 0.06))
            )
    return {"type": "FeatureCollection", "features": features}


def _simple_style(colour: str, opacity: float) -> dict[str, Any]:
    return {"stroke": colour, "fill": colour, "fill-opacity": opacity}


def _feature(shape: Shape, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "properties": properties, "geometry": shape.as_geojson()}


def _borders(layers: Sequence[MapLayer]) -> Iterator[tuple[Shape, dict[str, Any]]]:
    """The borders in view, as lines so that no viewer mistakes them for warned areas."""
    if not any(layer.shape or layer.ellipses for layer in layers):
        return
    view = _view(layers)
    for bounds in view.windows():
        for number, code in datafiles.units_in(bounds).items():
            lines = shapely.clip_by_rect(datafiles.unit(number).boundary, *bounds).simplify(
                view.degrees_per_px / 2
            )
            if not lines.is_empty:
                holders = (each for each in datafiles.records(code).values() if number in each.units)
                name = min(holders, key=lambda record: (len(record.units), record.is_group)).name
                rounded = shapely.transform(lines, lambda points: points.round(4))
                yield (
                    Shape.of(rounded),
                    {"role": "border", "label": name, "country": code, "stroke": "#8d9aa3"},
                )


def to_svg(
    layers: Sequence[MapLayer],
    title: str,
    lookup: PlaceLookup | None = None,
    width: int = WIDTH_PX,
    *,
    lists_places: bool = True,
) -> str:
    """It has no script, style, id or link, so it may be put inline in any page, and more than once."""
    view = _view(layers, width)
    base = BaseMap(view, lookup)
    looks = list(_layer_styles(layers))
    drawn = [_drawn_layer(view, number, layers[number], look) for number, look in enumerate(looks)]
    top = _TITLE_PX if title.strip() else 0
    areas = [layer.shape for layer in layers if layer.shape]
    legend = Legend(width, top + view.height_px)
    _fill_legend(legend, layers, looks)
    for heading, names in _inside(layers, lookup).items() if lists_places else ():
        legend.add_list(heading, names)
    legend.add_credit(base.credit)
    heading = label(shortened(title, (width - 28) / 14), 14, 28, 14, 'font-weight="600"')
    frame = f'y="{top}" width="{width}" height="{view.height_px}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" class="{"map" if width == WIDTH_PX else "phone-map"}" '
        f'viewBox="0 0 {width} {legend.bottom_px}" role="img" '
        f'font-family="{FONT}" fill="{INK}" fill-rule="evenodd" stroke-linejoin="round">'
        f"<title>{escaped(title.strip() or 'Map')}</title>"
        f'<rect width="{width}" height="{legend.bottom_px}" fill="#fff"/>'
        f"{heading if top else ''}<svg {frame}>{base.background()}{''.join(drawn)}{base.labels(areas)}</svg>"
        f'<rect {frame} fill="none" stroke="#b8c2c9"/>{legend.drawn()}</svg>\n'
    )


def _inside(layers: Sequence[MapLayer], lookup: PlaceLookup | None) -> dict[str, list[str]]:
    areas = [layer.shape for layer in layers if layer.shape]
    return places_inside(Shape.union(areas), lookup) if areas else {}


def _drawn_layer(view: View, number: int, layer: MapLayer, look: _LayerStyle) -> str:
    drawn = [f"<title>{escaped(layer.label)}</title>"]
    if layer.shape:
        drawn.append(_drawn_shape(view, layer.shape, "area", look.area, look.area_edge))
    for ellipse in layer.ellipses:
        drawn.append(_drawn_shape(view, ellipse.shape(), "ellipse", look.ellipse, look.ellipse_edge))
        centre = view.pixels(np.array([ellipse.centre]))[0]
        drawn.append(f'<path stroke="{look.colour}" d="M{centre.real - 4:.1f} {centre.imag:.1f}h8m-4-4v8"/>')
    return f'<g class="layer layer-{number}">{"".join(drawn)}</g>'


def _drawn_shape(view: View, shape: Shape, role: str, fill: str, edge: str) -> str:
    geometry = shape.geometry
    drawn = f'<path class="{role}" {fill} d="{fill_path(view, geometry)}"/>'
    drawn += f'<path {edge} d="{edge_path(view, geometry)}"/>'
    parts = shapely.get_parts(shapely.get_parts(geometry))
    sizes_px = 2 * shapely.minimum_bounding_radius(parts) / view.degrees_per_px
    if len(parts) and sizes_px.max() < _SPECK_PX:
        for spot in view.pixels(as_points(shapely.get_coordinates(shapely.centroid(parts)))):
            drawn += f'<circle {edge} cx="{spot.real:.1f}" cy="{spot.imag:.1f}" r="{_SPECK_PX}"/>'
    return drawn


def _fill_legend(legend: Legend, layers: Sequence[MapLayer], looks: Sequence[_LayerStyle]) -> None:
    for layer, look in zip(layers[:_MOST_LEGEND_ROWS], looks, strict=False):
        people = f", {layer.people}" if layer.people else ""
        if layer.shape:
            key = "".join(f'<rect {style} width="26" height="13"/>' for style in (look.area, look.area_edge))
            legend.add_row(key, layer.label, _km2(layer.shape.area_km2) + people)
        if layer.ellipses:
            oval = 'cx="13" cy="6.5" rx="13" ry="6.5"'
            key = "".join(f"<ellipse {style} {oval}/>" for style in (look.ellipse, look.ellipse_edge))
            count = f"{len(layer.ellipses)} ellipse{'s' if len(layer.ellipses) > 1 else ''}"
            legend.add_row(key, layer.label, count + (people or f", {_km2(covered_km2(layer.ellipses))}"))
    if len(layers) > _MOST_LEGEND_ROWS:
        legend.add_row("", f"and {len(layers) - _MOST_LEGEND_ROWS} more", "")
    if not any(layer.shape or layer.ellipses for layer in layers):
        legend.add_row("", "No area to draw", "")


def _km2(area_km2: float) -> str:
    return f"{area_km2:,.0f} km²" if area_km2 >= 10 else f"{area_km2:.2g} km²"


_PAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_PAGE_STYLE = f"""
body {{ margin: 0; background: #f3f5f7; color: {INK}; font: 15px/1.5 {FONT}; }}
main {{ max-width: 940px; margin: 0 auto; padding: 16px; }}
h1 {{ font-size: 1.3rem; overflow-wrap: anywhere; }}
.map {{ display: block; max-width: 760px; margin: 0 auto; }}
.phone-map {{ display: none; }}
@media screen and (max-width: 600px) {{
  .map {{ display: none; }} .phone-map {{ display: block; }} main, main > section {{ padding: 8px; }}
}}
h2 {{ font-size: 1rem; margin: 0; }}
dt {{ color: {FAINT_INK}; margin-top: 8px; }}
dd {{ margin: 0; overflow-wrap: anywhere; }}
section {{ background: #fff; border-radius: 8px; padding: 14px; margin: 14px 0; overflow-x: auto; }}
label {{ display: inline-block; margin: 0 18px 10px 0; cursor: pointer; overflow-wrap: anywhere; }}
table {{ width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }}
caption {{ text-align: left; font-weight: 600; padding: 0 8px 6px; }}
th, td {{ padding: 5px 8px; text-align: right; border-top: 1px solid #e2e7eb; }}
th {{ color: {FAINT_INK}; font-weight: 500; }}
th:first-child, td:first-child {{ text-align: left; overflow-wrap: anywhere; }}
@media print {{ body {{ background: none; }} label {{ display: none; }} }}
"""


def to_html(layers: Sequence[MapLayer], title: str, lookup: PlaceLookup | None = None) -> str:
    """The map, a switch for each layer, and the ellipses' figures. It runs no script and loads nothing."""
    shown = [number for number, layer in enumerate(layers) if layer.shape or layer.ellipses]
    switches = "".join(
        f'<label><input type="checkbox" id="show-{n}" checked> {escaped(layers[n].label)}</label>'
        for n in shown
    )
    hiding = "".join(f"main:has(#show-{n}:not(:checked)) .layer-{n} {{ display: none; }}\n" for n in shown)
    rows = "".join(
        f"<tr><td>{escaped(layer.label)}<td>{each.lat:.4f}, {each.lon:.4f}"
        f"<td>{each.semi_major_m / 1000:,.2f} km<td>{each.semi_minor_m / 1000:,.2f} km"
        f"<td>{each.bearing_deg:.1f}°<td>{_km2(each.area_km2)}"
        for layer in layers
        for each in layer.ellipses
    )
    table = (
        '<section tabindex="0">'
        "<table><caption>The ellipses as a receiver decodes them</caption><tr><th>Layer<th>Centre"
        f"<th>Semi-major axis<th>Semi-minor axis<th>Bearing<th>Ground{rows}</table></section>"
    )
    inside = "".join(
        f"<dt>{escaped(heading)} ({len(names)})<dd>{escaped(', '.join(names))}"
        for heading, names in _inside(layers, lookup).items()
    )
    places = f"<section><h2>In the area</h2><dl>{inside}</dl></section>" if inside else ""
    maps = "".join(to_svg(layers, "", lookup, width) for width in (WIDTH_PX, PHONE_WIDTH_PX))
    heading = escaped(title.strip() or "Map")
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_PAGE_POLICY}">'
        f"<title>{heading}</title><style>{_PAGE_STYLE}{hiding}</style><main><h1>{heading}</h1>"
        f"<section><div>{switches}</div>{maps}</section>{places}{table if rows else ''}</main></html>\n"
    )
