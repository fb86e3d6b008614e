// The table of series: its order, and the rows of one page.

const collator = new Intl.Collator("en", { numeric: true });
const isText = (column) => column.kind === "name" || column.kind === "text";
const alignment = (column) => ({ className: isText(column) ? "" : "number" });

class SeriesTable {
  constructor(table, columns, axis, { onSort, onChoose }) {
    Object.assign(this, { table, columns, onChoose });
    this.formats = { name: String, text: String, share: asShare, count: asCount, when: asWhen(axis) };
    const headers = columns.map((column) => {
      const button = element("button", { type: "button" }, column.title);
      const header = element("th", { scope: "col", ...alignment(column) }, button);
      header.onclick = () => {
        this.descending = this.sortedBy === column ? !this.descending : !isText(column);
        this.sortedBy = column;
        for (const other of headers) other.removeAttribute("aria-sort");
        header.setAttribute("aria-sort", this.descending ? "descending" : "ascending");
        onSort();
      };
      return header;
    });
    table.tHead.rows[0].append(...headers);
  }

  /** Blanks come last in either direction. A range sorts by its lower end. */
  sorted(positions) {
    if (!this.sortedBy) return positions;
    const [values] = this.sortedBy.values;
    const compare = isText(this.sortedBy) ? collator.compare : (a, b) => a - b;
    const sign = this.descending ? -1 : 1;
    return positions.sort((a, b) => (values[a] === null) - (values[b] === null) || sign * compare(values[a], values[b]));
  }

  show(positions) {
    const row = (position) => element("tr", {}, ...this.columns.map((column) => this.cell(column, position)));
    this.table.tBodies[0].replaceChildren(...positions.map(row));
  }

  cell(column, position) {
    const format = this.formats[column.kind];
    const values = column.values.map((list) => list[position]);
    const text = values.length === 2 ? asRange(format, ...values) : format(values[0]);
    if (column.kind !== "name") return element("td", alignment(column), text);
    const onclick = () => this.onChoose(position);
    return element("td", {}, element("button", { type: "button", title: text, onclick }, text));
  }
}
