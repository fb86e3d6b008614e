// One curve as SVG, with the values at the pointer written under it.

const MARGIN = { left: 48, right: 10, top: 8, bottom: 28 };
const REPAIRED = ["pooled", "set_aside", "late_negatives", "late_positives"];
const ASSAY_COLOURS = 5;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

/** The stretches of neighbouring items that pass a test. */
function runs(items, test) {
  const found = [[]];
  for (const item of items) test(item) ? found.at(-1).push(item) : found.push([]);
  return found.filter((run) => run.length);
}

/** A prevalence with its counts and flags, or a learned bias, which has neither. */
class Chart {
  constructor(curves, rows, svg, readout) {
    Object.assign(this, { curves, rows, svg, readout, counted: "tests" in rows });
    this.all = rows.when.map((_, row) => row);
    // Several assays repeat a date. One row stands for it: one with an estimate, if there is any.
    const byDate = new Map();
    for (const row of this.all) {
      if (!byDate.has(rows.when[row]) || Number.isFinite(rows.point[row])) byDate.set(rows.when[row], row);
    }
    this.dates = [...byDate.values()];
    this.chosen = this.dates.findLast((row) => Number.isFinite(rows.point[row])) ?? this.dates.at(-1);

    svg.onpointermove = svg.onpointerdown = (event) => {
      const left = event.clientX - svg.getBoundingClientRect().left;
      const distance = (row) => Math.abs(this.x(rows.when[row]) - left);
      this.point(this.dates.reduce((best, row) => (distance(row) < distance(best) ? row : best)));
    };
    svg.parentNode.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (step) this.point(this.dates[this.dates.indexOf(this.chosen) + step] ?? this.chosen);
    };
    this.describe(this.chosen);
  }

  flags(row) {
    return this.curves.flagSets[this.rows.flags[row]];
  }

  has(row, names) {
    return this.flags(row).some((flag) => names.includes(flag));
  }

  positivity(row) {
    return this.rows.tests[row] > 0 ? this.rows.positives[row] / this.rows.tests[row] : NaN;
  }

  add(className, pieces) {
    if (pieces.length) this.svg.append(shape("path", { class: className, d: pieces.join("") }));
  }

  at(row, value) {
    return `${this.x(this.rows.when[row]).toFixed(1)} ${this.y(value).toFixed(1)}`;
  }

  draw() {
    const width = this.svg.clientWidth;
    if (!width || width === this.width) return;
    const height = Math.round(Math.min(Math.max(0.4 * width, 190), 340));
    Object.assign(this, { width, floor: height - MARGIN.bottom, cursor: shape("path", { class: "cursor" }) });
    this.svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    this.svg.replaceChildren();
    this.svg.classList.toggle("sparse", width / this.dates.length > 5);

    this.drawAxes();
    if (this.counted) this.drawFlags();
    if (this.rows.lowest) this.drawBand("envelope", this.rows.lowest, this.rows.highest);
    this.drawBand("band", this.rows.lower, this.rows.upper);
    if (this.counted) this.drawPositivity();
    this.drawLine();
    this.svg.append(this.cursor);
  }

  drawAxes() {
    const { rows, width, floor, svg } = this;
    const sound = this.all.filter((row) => this.counted && !this.has(row, REPAIRED));
    const [low, high] = this.counted ? shareExtent(rows, sound.map((row) => this.positivity(row))) : biasExtent(rows);
    const [first, last] = [rows.when[0] - 0.5, rows.when.at(-1) + 0.5];
    const across = width - MARGIN.left - MARGIN.right;
    this.top = high;
    this.x = (when) => MARGIN.left + (across * (when - first)) / (last - first);
    this.y = (value) => floor - (floor - MARGIN.top) * Math.min(Math.max((value - low) / (high - low), 0), 1);

    const short = (value) => String(Number(value.toPrecision(3)));
    const levels = roundTicks(low, high, 5, this.counted ? (share) => `${short(100 * share)}%` : short);
    for (const [value, label] of levels) {
      this.add("grid", [`M${MARGIN.left} ${this.y(value)}h${across}`]);
      svg.append(shape("text", { x: MARGIN.left - 5, y: this.y(value) + 4, "text-anchor": "end" }, label));
    }
    for (const [when, label] of timeTicks(this.curves.axis, first, last, Math.max(across / 85, 2.5))) {
      this.add("grid", [`M${this.x(when)} ${MARGIN.top}V${floor + 9}`]);
      const x = Math.min(this.x(when), width - 3.6 * label.length);
      svg.append(shape("text", { x, y: floor + 22, "text-anchor": "middle" }, label));
    }
  }

  drawFlags() {
    const xs = this.dates.map((row) => this.x(this.rows.when[row]));
    const halfway = (at, step) => (xs[at] + (xs[at + step] ?? xs[at] + 4 * step)) / 2;
    const shaded = { withheld: ["withheld"], contradicts: ["contradicts_fpr", "contradicts_fnr"] };
    for (const [className, names] of Object.entries(shaded)) {
      const box = (run) => `M${halfway(run[0], -1)} ${MARGIN.top}H${halfway(run.at(-1), 1)}V${this.floor}H${halfway(run[0], -1)}Z`;
      this.add(className, runs(xs.keys(), (at) => this.has(this.dates[at], names)).map(box));
    }
    const flagged = this.all.filter((row) => this.flags(row).length);
    this.add("flagged", flagged.map((row) => `M${this.at(row, 0)}m0 3v6`));
  }

  drawBand(className, lower, upper) {
    const edge = (run, values) => run.map((row) => this.at(row, values[row])).join("L");
    const outline = (run) =>
      run.length === 1
        ? `M${edge(run, lower)}h-3V${this.y(upper[run[0]])}h6V${this.y(lower[run[0]])}Z`
        : `M${edge(run, upper)}L${edge(run.reverse(), lower)}Z`;
    this.add(className, runs(this.dates, (row) => Number.isFinite(lower[row] + upper[row])).map(outline));
  }

  drawPositivity() {
    const marks = {};
    for (const row of this.all.filter((row) => this.positivity(row) >= 0)) {
      const colour = this.has(row, REPAIRED) ? "repaired" : `assay-${(this.rows.assay?.[row] ?? 0) % ASSAY_COLOURS}`;
      const [kind, outline] = this.positivity(row) > this.top ? ["above", "m0 -4l3 6h-6Z"] : ["raw", "h0"];
      (marks[`${kind} ${colour}`] ??= []).push(`M${this.at(row, this.positivity(row))}${outline}`);
    }
    for (const [className, pieces] of Object.entries(marks)) this.add(className, pieces);
  }

  drawLine() {
    const stretches = runs(this.dates, (row) => Number.isFinite(this.rows.point[row]));
    const trace = (run) => `M${run.map((row) => this.at(row, this.rows.point[row])).join("L")}h0`;
    this.add("line", stretches.filter((run) => run.length > 1).map(trace));
    this.add("line lone", stretches.filter((run) => run.length === 1).map(trace));
  }

  point(row) {
    this.chosen = row;
    this.cursor.setAttribute("d", `M${this.x(this.rows.when[row])} ${MARGIN.top}V${this.floor}`);
    this.describe(row);
  }

  describe(row) {
    const { rows, curves } = this;
    const format = this.counted ? asShare : asNumber;
    const estimate = Number.isFinite(rows.point[row])
      ? `${format(rows.point[row])} (${asRange(format, rows.lower[row], rows.upper[row])})`
      : "no estimate";
    const lines = [];
    if (rows.lowest) lines.push(`All scenarios: ${asRange(format, rows.lowest[row], rows.highest[row])}`);
    for (const same of this.all.filter((other) => this.counted && rows.when[other] === rows.when[row])) {
      const assay = rows.assay ? `${curves.assays[rows.assay[same]]}: ` : "";
      const share = this.positivity(same) >= 0 ? ` (${asShare(this.positivity(same))})` : "";
      const counts = `${asCount(rows.positives[same])} positive of ${asCount(rows.tests[same])}${share}`;
      lines.push([assay + counts, ...this.flags(same)].join(" · "));
    }
    const headline = element("strong", {}, `${asWhen(curves.axis)(rows.when[row])}: ${estimate}`);
    this.readout.replaceChildren(headline, ...lines.map((line) => `\n${line}`));
  }
}
