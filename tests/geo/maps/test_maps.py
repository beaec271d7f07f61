import json

import pytest
import shapely
from lxml import etree

from broker.base.errors import InputError
from broker.geo.ellipse import Ellipse, circle_shape
from broker.geo.maps.basemap import edge_path
from broker.geo.maps.render import MapLayer, render, to_svg
from broker.geo.maps.view import WIDTH_PX, View
from tests.browser import browser, faults_at_both_widths, page  # noqa: F401
from tests.support import ROOT, run_cli

CYCLONE = ROOT / "examples/cyclone-exercise.xml"
HOSTILE = (
    '</title></text><script>alert(1)</script><img src="x" onerror="alert(1)">&amp;\x00\u202e' + "W" * 200
)
SCENES = {
    "street": (6.04, 80.22, 200),
    "coast": (7.3, 81.8, 40_000),
    "antimeridian": (-16.8, 179.9, 200_000),
    "north pole": (88, 30, 400_000),
    "south pole": (-90, 0, 300_000),
    "ocean": (-10, -170, 5_000_000),
}


def layers_at(lat, lon, radius_m, label="flood"):
    ellipse = Ellipse(
        lat=lat, lon=lon, semi_major_m=1.6 * radius_m, semi_minor_m=1.1 * radius_m, bearing_deg=30
    )
    return [MapLayer(label, circle_shape(lat, lon, radius_m)), MapLayer(label, None, (ellipse,))]


def test_geojson_holds_the_area_the_borders_and_the_ellipses_of_the_messages(tmp_path):
    done = run_cli("convert", CYCLONE, "--profile", "lk", "--json", "--map", tmp_path / "map.geojson")
    features = json.loads((tmp_path / "map.geojson").read_bytes())["features"]
    by_role = {
        role: [each for each in features if each["properties"]["role"] == role]
        for role in ("area", "border", "ellipse")
    }
    sent = [each["ellipse"] for each in json.loads(done.stdout)["warnings"][0]["messages"]]
    assert [{key: each["properties"][key] for key in sent[0]} for each in by_role["ellipse"]] == sent
    (area,) = (shapely.geometry.shape(each["geometry"]) for each in by_role["area"])
    assert area.contains(shapely.Point(81.23, 8.57))
    assert {"Jaffna", "Vavuniya"} <= {each["properties"]["label"] for each in by_role["border"]}
    assert all("LineString" in each["geometry"]["type"] for each in by_role["border"])


@pytest.mark.parametrize("scene", SCENES)
def test_geojson_is_valid_and_cut_at_the_antimeridian(scene):
    features = json.loads(render(layers_at(*SCENES[scene]), "", ".geojson"))["features"]
    assert {"area", "ellipse"} <= {each["properties"]["role"] for each in features}
    for each in features:
        geometry = shapely.geometry.shape(each["geometry"])
        assert geometry.is_valid or each["properties"]["role"] == "border"
        assert shapely.box(-180, -90, 180, 90).covers(geometry)


@pytest.mark.parametrize("scene", SCENES)
def test_the_area_is_drawn_whole_inside_its_ellipse_and_large_enough_to_see(page, scene):  # noqa: F811
    page.set_content(render(layers_at(*SCENES[scene]), scene, ".html").decode())
    area, ellipse, frame = (
        shapely.box(box["x"], box["y"], box["x"] + box["width"], box["y"] + box["height"])
        for box in (page.locator(each).bounding_box() for each in (".map .area", ".map .ellipse", ".map"))
    )
    assert frame.contains(ellipse)
    assert ellipse.contains(area)
    assert area.area > 30**2


@pytest.mark.parametrize("lon", [0, 12.345, 30, -100.1, 180])
def test_an_outline_round_a_pole_has_no_slit(lon):
    geometry = layers_at(86, lon, 1_000_000)[1].ellipses[0].shape().geometry
    view = View.around([geometry])
    pole = view.pixels(shapely.get_coordinates(shapely.Point(0, 90)) @ [1, 1j])[0]
    runs = edge_path(view, geometry).split("M")[1:]
    assert runs
    for run in runs:
        numbers = [float(each) for each in run.replace("l", " ").replace("-", " -").split()]
        at = 0j
        for step in map(complex, numbers[::2], numbers[1::2]):
            at += step
            assert abs(at - pole) > 50


def test_the_page_works_offline_and_its_switches_hide_layers(page, tmp_path):  # noqa: F811
    path = tmp_path / "map.html"
    assert run_cli("convert", CYCLONE, "--profile", "lk", "--map", path).returncode == 0
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.context.set_offline(True)
    page.goto(path.as_uri())
    assert page.locator(".map").get_by_text("Trincomalee").first.is_visible()
    assert page.locator("tr").count() - 1 == page.locator(".map .ellipse").count() > 2
    assert page.locator(".map .layer-1").is_visible()
    page.get_by_role("checkbox").nth(1).uncheck()
    assert not page.locator(".map .layer-1").is_visible()
    assert page.locator(".map .layer-0").is_visible()
    assert requests == [path.as_uri()]
    assert faults_at_both_widths(page, "map") == []


@pytest.mark.parametrize("suffix", [".svg", ".html"])
def test_hostile_text_stays_text_and_inside_the_picture(page, tmp_path, suffix):  # noqa: F811
    path = tmp_path / f"map{suffix}"
    path.write_bytes(render(layers_at(*SCENES["coast"], label=HOSTILE), HOSTILE, suffix))
    page.goto(path.as_uri())
    assert page.locator("script, img, parsererror").count() == 0
    assert "</title>" in page.locator(".map .legend").text_content()
    overhang = "each => Math.max(...each.map(text => text.getBBox().x + text.getBBox().width))"
    assert page.locator(".map > text, .legend text").evaluate_all(overhang) < WIDTH_PX


# The last two make whichever font this machine has about three times as wide.
FONTS = [
    "font-family: serif",
    "font-family: monospace; font-weight: 900",
    "font-size-adjust: 1.6",
    "letter-spacing: 14px",
]


@pytest.mark.parametrize(
    "text", [HOSTILE, "i" * 300, "flood", "\ufdfd" * 90, "津波警報 සුනාමි น้ำท่วม " * 20], ids=len
)
def test_every_label_stays_inside_the_picture_whatever_the_font(page, tmp_path, text):  # noqa: F811
    path = tmp_path / "map.svg"
    path.write_bytes(render(layers_at(*SCENES["coast"], label=text), text, ".svg"))
    page.goto(path.as_uri())
    spans = """(texts, font) => {
        const map = document.documentElement;
        map.style.cssText = `width: 900px; ${font}`;
        return texts.filter(text => text.textContent).map(text => text.getBoundingClientRect())
            .map(box => [box.left, box.right]);
    }"""
    for font in FONTS:
        lefts, rights = zip(*page.locator("text").evaluate_all(spans, font), strict=True)
        assert len(lefts) > 10
        assert 0 <= min(lefts) < max(rights) < 900, font


def test_safety_rule_2_a_long_title_keeps_its_status_and_its_caution():
    caution = "(incomplete: part of the area is not drawn)"
    svg = to_svg(layers_at(*SCENES["coast"]), f"EXERCISE: {'urn:oid:2.49.0.1.' * 9} {caution}")
    (heading,) = etree.fromstring(svg).findall("{*}text")
    assert heading.text.startswith("EXERCISE: ")
    assert heading.text.endswith(caution)
    assert "…" in heading.text


def test_several_warnings_are_told_apart_by_colour_and_their_formats_by_dashes():
    layers = []
    for lat in (6, 7, 8):
        area, ellipses = layers_at(lat, 81, 20_000)
        layers += [area, ellipses, ellipses, ellipses]
    keys = etree.fromstring(to_svg(layers, "")).xpath("//*[@class='legend']//*[@stroke-dasharray]")
    looks = [(key.get("stroke"), key.get("stroke-dasharray")) for key in keys]
    assert len(set(looks)) == 9
    assert [len(set(each)) for each in zip(*looks, strict=True)] == [3, 3]


def test_a_map_with_nothing_on_it_says_so_and_credits_its_borders():
    svg = to_svg([MapLayer("flood", None)], "")
    assert "No area to draw" in svg
    assert "Natural Earth" in svg


def test_an_unknown_kind_of_map_is_refused():
    with pytest.raises(InputError, match=r"\.geojson, \.svg, \.html"):
        render([], "", ".png")
