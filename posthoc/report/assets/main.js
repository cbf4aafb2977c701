// Shows one contrast at a time. Each has its markup and its data in a template.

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
    const study = await loadStudy();
    await (study.brain ? exploreBrain(study) : exploreList(study));
  }
  if (choice) choice.disabled = false;
  document.body.dataset.ready = "true";
}

byId("contrast")?.addEventListener("change", showView);
showView();
