// A section's curves, a page at a time. Only those on the page are unpacked and drawn.

const PAGE_SIZE = 18;

class Gallery {
  /** `onPage` is told the positions of the curves on each page that is shown. */
  constructor(section, curves, onPage = () => {}) {
    Object.assign(this, { section, curves, onPage, grid: section.querySelector(".gallery") });
    this.charts = new WeakMap();
    this.figures = new Map();
    for (const button of section.querySelectorAll(".pager button")) {
      button.onclick = () => {
        this.turnTo(this.first + PAGE_SIZE * Number(button.dataset.step));
        if (!button.closest(".controls")) this.grid.scrollIntoView();
      };
    }
    addEventListener("resize", () => this.figures.forEach((figure) => this.charts.get(figure)?.draw()));
  }

  /** The positions of the curves whose names match the section's search box. */
  matches() {
    const test = matcher(this.section.querySelector("input").value);
    return [...this.curves.names.keys()].filter((position) => test(this.curves.names[position]));
  }

  show(positions) {
    this.positions = positions;
    this.turnTo(0);
  }

  turnTo(first) {
    this.first = first;
    const page = this.positions.slice(first, first + PAGE_SIZE);
    const [last, total] = [first + page.length, this.positions.length];
    for (const pager of this.section.querySelectorAll(".pager")) {
      const [label, previous, next] = pager.children;
      label.textContent = total ? `${asCount(first + 1)}–${asCount(last)} of ${asCount(total)}` : "Nothing matches";
      previous.disabled = first === 0;
      next.disabled = last === total;
      previous.hidden = next.hidden = total <= PAGE_SIZE;
    }
    this.onPage(page);
    this.figures = new Map(page.map((position) => [position, this.figure(position)]));
    this.grid.replaceChildren(...this.figures.values());
  }

  figure(position) {
    const name = this.curves.names[position];
    const status = this.curves.statuses?.[position] ?? "converged";
    const svg = shape("svg", { role: "img", "aria-label": `The curve of ${name}`, viewBox: "0 0 380 190" });
    const readout = element("p", { className: "readout" });
    const figure = element("figure", { tabIndex: 0 }, element("h3", {}, name), svg, readout);
    if (status !== "converged") figure.firstChild.append(element("span", { className: "status" }, status));
    unpack(this.curves, position).then(
      (rows) => {
        if (!figure.isConnected) return;
        this.charts.set(figure, new Chart(this.curves, rows, svg, readout));
        this.charts.get(figure).draw();
      },
      (error) => readout.append(`This browser could not open the curve: ${error.message}`),
    );
    return figure;
  }

  reveal(position) {
    this.figures.get(position).scrollIntoView({ block: "center" });
    this.figures.get(position).focus();
  }
}
