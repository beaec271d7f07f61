// The receiver page: whether the reader's own place is warned. Neither place nor position leaves the browser.
"use strict";

const division = document.getElementById("division");
const locate = document.getElementById("locate");
const METRES_PER_DEGREE = 111_000;
const outlines = new Map();
let position = null;
let asked = 0;

// Every card's outline is fetched, so that the requests say nothing of where the reader is.
function outlineOf(card) {
  const address = card.dataset.outline;
  if (!outlines.has(address)) {
    const rings = fetch(address, { signal: AbortSignal.timeout(SILENCE_MS) }).then((answer) => (answer.ok ? answer.json() : Promise.reject()));
    outlines.set(address, rings.catch(() => void outlines.delete(address)));
  }
  return outlines.get(address);
}

// Inside the rings, or no further from them than the position may be wrong.
function isNear(rings, { latitude, longitude, accuracy }) {
  const squeeze = Math.cos((latitude * Math.PI) / 180);
  let isInside = false;
  for (const ring of rings) {
    const points = ring.map(([lon, lat]) => [(lon - longitude) * squeeze, lat - latitude]);
    for (let index = 1; index < points.length; index++) {
      const [[x, y], [toX, toY]] = [points[index - 1], points[index]];
      const [dx, dy] = [toX - x, toY - y];
      if (y > 0 !== toY > 0 && x - (y * dx) / dy > 0) isInside = !isInside;
      const along = Math.min(Math.max(-(x * dx + y * dy) / (dx * dx + dy * dy || 1), 0), 1);
      if (Math.hypot(x + along * dx, y + along * dy) * METRES_PER_DEGREE <= accuracy) return true;
    }
  }
  return isInside;
}

async function answerOf(card) {
  const otherwise = "known" in card.dataset ? "clear" : "unsure";
  if (position) {
    const rings = await outlineOf(card);
    return !rings ? "unsure" : isNear(rings, position) ? "warned" : otherwise;
  }
  const lists = (name, id = division.value) => card.dataset[name].split(" ").includes(id);
  const { within } = division.selectedOptions[0].dataset;
  return lists("whole") || (within && lists("whole", within)) ? "warned" : lists("touched") ? "partly" : otherwise;
}

function showAnswer(name) {
  for (const each of document.querySelectorAll("[data-answer]")) each.hidden = each.dataset.answer !== name;
}

async function answer() {
  const turn = ++asked;
  const cards = [...document.querySelectorAll(".warning")];
  const isChosen = position || division?.value;
  const answers = isChosen ? await Promise.all(cards.map(answerOf)) : [];
  if (turn !== asked) return;
  const found = new Set(document.getElementById("more") ? ["unsure"] : []);
  const own = cards.filter((card, index) => ["warned", "partly"].includes(answers[index]));
  answers.forEach((name, index) => {
    if (cards[index].matches(".over")) return;
    if (!cards[index].matches(".drill")) found.add(name);
    else if (own.includes(cards[index])) found.add("drill");
  });
  // The reader's own warnings first. Among those, and among the rest, the server's order holds.
  const rank = (card) => (own.includes(card) && !card.matches(".over") ? 0 : cards.length) + Number(card.dataset.order);
  const sorted = [...cards].sort((a, b) => rank(a) - rank(b));
  if (sorted.some((card, index) => card !== cards[index])) document.getElementById("warnings").prepend(...sorted);
  showAnswer(isChosen && (["warned", "partly", "unsure", "drill"].find((name) => found.has(name)) ?? "clear"));
}

function remember(name, value) {
  try {
    localStorage.setItem(name, value);
  } catch {
    // It is asked for again next time.
  }
}

function usePosition(coordinates) {
  position = coordinates;
  locate.setAttribute("aria-pressed", Boolean(position));
  if (position && division) division.value = "";
  remember("place", position ? "position" : (division?.value ?? ""));
  answer();
}

function findPosition() {
  locate.setAttribute("aria-busy", "true");
  const located = new Promise((...outcomes) => navigator.geolocation.getCurrentPosition(...outcomes, { timeout: 20_000 }));
  located.then(({ coords }) => usePosition(coords), () => showAnswer("no_position")).finally(() => locate.removeAttribute("aria-busy"));
}

document.getElementById("place").hidden = false;
division?.addEventListener("input", () => usePosition(null));
locate.addEventListener("click", findPosition);
addEventListener("refreshed", answer);
const remembered = localStorage.getItem("place");
if (remembered === "position") findPosition();
else if (remembered && division) {
  division.value = remembered;
  answer();
}
