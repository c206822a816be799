// Comforts only: every page works without this file.
"use strict";

// Going back keeps what was typed into the form.
for (const link of document.querySelectorAll("[data-back]")) {
  link.addEventListener("click", (event) => {
    if (history.length < 2) return;
    event.preventDefault();
    history.back();
  });
}

for (const input of document.querySelectorAll("input[data-limit]")) {
  const zone = input.closest(".drop");
  const settle = () => {
    const tooLarge = input.files[0]?.size > Number(input.dataset.limit);
    input.setCustomValidity(tooLarge ? "This file is over the limit. The command line takes any size." : "");
    if (tooLarge) input.reportValidity();
  };
  input.addEventListener("change", settle);
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    if (event.dataTransfer.files.length === 1) {
      input.files = event.dataTransfer.files;
      settle();
    } else {
      input.value = "";
      input.setCustomValidity("Drop one file at a time, or an archive of several.");
      input.reportValidity();
    }
  });
}

// A second click would sell or sign twice.
document.addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
  if (event.target.ariaBusy) event.preventDefault();
  event.target.ariaBusy = "true";
});
addEventListener("pageshow", () => {
  for (const form of document.forms) form.ariaBusy = null;
});

async function follow(card, delay) {
  const status = card.querySelector("[role=status] b");
  const say = (text) => status.textContent !== text && (status.textContent = text);
  try {
    const answer = await fetch(card.dataset.progress);
    const task = answer.ok && !answer.redirected ? await answer.json() : { state: "failed" };
    if (task.state === "done" || task.state === "failed") return location.reload();
    say(task.state === "waiting" ? "Waiting for other jobs…" : "Working…");
    if (task.total) Object.assign(card.querySelector("progress"), { max: task.total, value: task.done });
  } catch {
    say("The server does not answer. Trying again…");
  }
  setTimeout(follow, delay, card, Math.min(delay * 1.1, 2000));
}
for (const card of document.querySelectorAll("[data-progress]")) follow(card, 150);

// A page that stays open must not go on saying that a dead scheduler is on time.
async function refresh(part) {
  try {
    const page = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
    const fresh = page.querySelector("[data-live]");
    if (!fresh) return location.reload();
    if (fresh.innerHTML !== part.innerHTML) part.replaceChildren(...fresh.childNodes);
  } catch {
    const note = { className: "note bad", role: "alert", textContent: "The server does not answer, so the state is not known." };
    part.replaceChildren(Object.assign(document.createElement("p"), note));
  }
}
for (const part of document.querySelectorAll("[data-live]")) setInterval(refresh, 10_000, part);
