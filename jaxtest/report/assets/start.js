// Connect the page's controls to its data.

function startSeries(section, data) {
  const choice = section.querySelector("select");
  const table = new SeriesTable(section.querySelector("table"), data.table, data.prevalence.axis, {
    onSort: update,
    onChoose: (position) => gallery.reveal(position),
  });
  const gallery = new Gallery(section, data.prevalence, (page) => table.show(page));

  function update() {
    const flagged = new Set(data.flagged[choice.value]);
    gallery.show(table.sorted(gallery.matches().filter((position) => !choice.value || flagged.has(position))));
  }
  section.querySelector("input").oninput = choice.onchange = update;
  update();
}

function startBias(section, curves) {
  const gallery = new Gallery(section, curves);
  const update = () => gallery.show(gallery.matches());
  section.querySelector("input").oninput = update;
  update();
}

const contents = JSON.parse(document.getElementById("data").textContent);
startSeries(document.getElementById("series"), contents);
if (contents.bias) startBias(document.getElementById("bias"), contents.bias);
