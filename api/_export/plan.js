"use strict";
const all = (selector) => [...document.querySelectorAll(selector)];

function showTab(name) {
  for (const tab of all("nav button")) tab.setAttribute("aria-selected", tab.dataset.tab === name);
  for (const section of all("main > section")) section.hidden = section.id !== name;
}

function showStep(id) {
  for (const node of all("#plan .node")) node.classList.toggle("selected", node.dataset.id === id);
  for (const details of all("#plan article")) details.hidden = details.dataset.id !== id;
}

function showRival(number) {
  for (const choice of all(".rivals button")) choice.setAttribute("aria-pressed", choice.dataset.rival === number);
  for (const pair of all(".pair")) pair.hidden = pair.dataset.rival !== number;
}

for (const tab of all("nav button")) tab.addEventListener("click", () => showTab(tab.dataset.tab));
for (const choice of all(".rivals button")) choice.addEventListener("click", () => showRival(choice.dataset.rival));
for (const step of all("#plan .node, .shares span")) {
  step.addEventListener("click", () => {
    showTab("plan");
    showStep(step.dataset.id);
  });
}
for (const node of all("#plan .node")) {
  node.setAttribute("tabindex", "0");
  node.addEventListener("focus", () => showStep(node.dataset.id));
}

showTab("plan");
showRival("0");
showStep(all("#plan article").sort((a, b) => b.dataset.seconds - a.dataset.seconds)[0].dataset.id);
