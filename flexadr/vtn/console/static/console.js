// Every page works without this. It keeps pages live, and saves a few clicks.
"use strict";

const REFRESH_MS = 5000;
const WHILE_PENDING_MS = 1000;
const PATIENCE_MS = 20000;
const MAX_FILE_BYTES = 7 * 2 ** 20;
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function isInUse(region) {
  const selection = getSelection();
  return (
    region.querySelector("details.confirm[open], details.reading[open], input:focus") ||
    all("input[type=text]", region).some((input) => input.value !== input.defaultValue) ||
    (!selection.isCollapsed && region.contains(selection.anchorNode))
  );
}

// Swaps a region's content, and keeps the focus, what is unfolded and what is scrolled.
function swap(region, fresh) {
  const stops = () => all("a, button, summary, [tabindex]", region);
  const focused = region.contains(document.activeElement) && document.activeElement;
  const place = stops().indexOf(focused);
  const scrolled = all(".scroll", region).map((each) => each.scrollLeft);
  for (const { id } of all("details[id][open]", region)) {
    fresh.querySelector(`#${id}`)?.setAttribute("open", "");
  }
  if (region.innerHTML !== fresh.innerHTML) {
    region.replaceChildren(...fresh.childNodes);
    all(".scroll", region).forEach((each, index) => (each.scrollLeft = scrolled[index] ?? 0));
    // A button is never given the focus: it might now be that of another offer.
    const same = focused?.href ? stops().find((each) => each.href === focused.href) : stops()[place];
    if (focused && same?.tagName !== "BUTTON") same?.focus({ preventScroll: true });
  }
  if (!fresh.hasAttribute("data-live")) region.removeAttribute("data-live");
}

async function refresh() {
  const regions = all("[data-live]");
  const source = regions.find((each) => each.dataset.live)?.dataset.live ?? location.href;
  const reply = await fetch(source, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (reply.redirected || reply.status === 404) return location.assign(location.pathname + location.search);
  if (!reply.ok) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  for (const region of [...regions, ...all("[data-clock]")]) {
    const fresh = page.getElementById(region.id);
    if (fresh && !isInUse(region)) swap(region, fresh);
  }
}

function keepLive() {
  if (!document.querySelector("[data-live]")) return;
  const delay = document.querySelector("[data-pending]") ? WHILE_PENDING_MS : REFRESH_MS;
  setTimeout(async () => {
    if (!document.hidden) {
      const failed = await refresh().then(() => false, () => true);
      document.getElementById("stale").hidden = !failed;
      document.body.classList.toggle("stale", failed);
    }
    keepLive();
  }, delay);
}

function closeQuestions(but) {
  for (const open of all("details.confirm[open]")) {
    if (!open.contains(but)) open.open = false;
  }
}

async function copy(button) {
  const input = document.getElementById(button.dataset.copy);
  input.select();
  const copied = await navigator.clipboard?.writeText(input.value).then(() => true, () => false);
  button.textContent = copied ? "Copied" : "Selected";
}

function showFileFields() {
  for (const box of all("[data-for-prices]")) {
    const kind = document.getElementById(box.dataset.forPrices).value;
    box.hidden = !["price", "energy-price"].includes(kind) && !box.querySelector(".error");
  }
}

function prepareEventForm() {
  const choose = document.getElementById("choose");
  if (choose) {
    choose.hidden = true;
    for (const select of all("[data-choose]")) {
      // Arrow keys pass over options, so a keyboard gets the button and no reload under its hands.
      let byKey = false;
      select.addEventListener("keydown", () => (byKey = true));
      select.addEventListener("pointerdown", () => (byKey = false));
      select.addEventListener("change", () => (byKey ? (choose.hidden = false) : choose.click()));
    }
  }
  const send = document.getElementById("send");
  send?.form.addEventListener("input", () => {
    send.disabled = true;
    document.getElementById("edited").hidden = false;
  });
  for (const input of all("input[type=file]")) {
    input.addEventListener("change", () => {
      const isTooLarge = input.files[0]?.size > MAX_FILE_BYTES;
      if (isTooLarge) input.value = "";
      input.setCustomValidity(isTooLarge ? "A file takes 7 MiB at most. Pack it, or cut it." : "");
      input.reportValidity();
    });
  }
  showFileFields();
  document.addEventListener("change", showFileFields);
}

document.addEventListener("click", ({ target }) => {
  closeQuestions(target);
  if (target.dataset?.copy) copy(target);
});
document.addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  document.activeElement.closest("details.confirm")?.querySelector("summary").focus();
  closeQuestions(null);
});
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
for (const input of all("[data-zone]")) input.value = zone;
// A login by link passes no form, so its session learns the zone in this way.
document.cookie = `flexadr-zone=${zone}; path=/; max-age=2592000; samesite=lax${location.protocol === "https:" ? "; secure" : ""}`;
for (const button of all("[data-copy]")) button.hidden = false;

// The note on what was just done is not to come back with a reload.
const address = new URL(location.href);
if (address.searchParams.has("done")) {
  address.searchParams.delete("done");
  history.replaceState(null, "", address);
}
prepareEventForm();
keepLive();
