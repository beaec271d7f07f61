"""Finding the way on the editor's map, in Chromium."""

import http.server
import re
import threading

import pytest
from playwright.sync_api import expect

from tests.servers.daemon import ACCESS, DaemonProcess, wait_until
from tests.web.console.people import FOLDER, WARNING, hire_into
from tests.web.console.test_browser import paste, sign_in


@pytest.fixture
def tile_server():
    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_monitor_finds_a_division_and_reads_its_position(page, tmp_path, lk_pack_profile, tile_server):
    tiles = f"http://127.0.0.1:{tile_server.server_port}/{{z}}/{{x}}/{{y}}.png"
    console = f"[console]\nprofile = '{lk_pack_profile}'\ntile_url = '{tiles}'\n"
    with DaemonProcess(tmp_path, ACCESS + FOLDER + console) as daemon:
        hire_into(daemon)
        page.set_viewport_size({"width": 390, "height": 800})
        sign_in(page, daemon, "duty1")
        paste(page, daemon, WARNING)
        editor = page.url
        expect(page.locator("#preview")).to_contain_text(re.compile(r"about [\d,]+ people"))
        expect(page.locator(".town-name").first).to_be_visible()

        page.get_by_label("Find on the map").fill("Walapane")
        page.keyboard.press("Enter")
        expect(page.locator("#map-position")).to_have_text(re.compile(r"Centre 7\.\d+,80\.8\d+"))
        expect(page.locator("#map-found button").first).to_contain_text("Walapane division, Nuwara Eliya")
        expect(page.locator(".place-name", has_text="Walapane division")).to_be_visible()

        page.get_by_label("Find on the map").fill("6.03, 80.22")
        page.keyboard.press("Enter")
        expect(page.locator(".town-name", has_text="Galle")).to_be_visible()
        page.locator("#map").hover()
        expect(page.locator("#map-position")).to_have_text(re.compile(r"Pointer 6\.0\d+,80\.2\d+"))
        assert page.url == editor
        wait_until(lambda: any(path.startswith("/12/") for path in tile_server.asked))
