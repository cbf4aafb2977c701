// Shows one contrast at a time. Each has its markup and its data in a template.

// The picture takes what the findings leave of the first screen.
function fitToScreen() {
  const room = innerHeight - (byId("picture").getBoundingClientRect().top + scrollY) - 8;
  byId("picture").style.setProperty("--room", `${room < 260 ? 520 : Math.min(room, 520)}px`);
}

async function showView() {
  delete document.body.dataset.ready;
  const choice = byId("contrast");
  if (choice) {
    choice.disabled = true; // until this one is drawn
    for (const plot of document.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
    const template = document.querySelectorAll("template")[choice.selectedIndex];
    byId("view").replaceChildren(template.content.cloneNode(true));
  }
  if (byId("data")) {
    fitToScreen();
    const study = await loadStudy();
    await (study.brain ? exploreBrain(study) : exploreList(study));
  }
  if (choice) choice.disabled = false;
  document.body.dataset.ready = "true";
}

if (byId("sample-data")) showSamples();
byId("contrast")?.addEventListener("change", showView);
showView();
