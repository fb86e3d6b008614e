// Values as text, and text as elements. Nothing from the data is ever parsed as markup.

const DAY = 86400000;
const threeDigits = new Intl.NumberFormat("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const grouped = new Intl.NumberFormat("en");

const orDash = (format) => (value) => (Number.isFinite(value) ? format(value) : "–");
const asCount = orDash(grouped.format);
const asNumber = orDash((value) => value.toFixed(2));
const asShare = orDash((value) => {
  if (value === 0 || value === 1) return `${100 * value}%`;
  return value > 0 && value < 1e-7 ? "<0.00001%" : `${threeDigits.format(100 * value)}%`;
});

function asRange(format, low, high) {
  return Number.isFinite(low) || Number.isFinite(high) ? `${format(low)} to ${format(high)}` : "–";
}

function asWhen(axis) {
  return orDash((when) => (axis === "date" ? new Date(when * DAY).toISOString().slice(0, 10) : `${axis} ${when}`));
}

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Whether a name holds every word of the query, whatever their case and accents. */
function matcher(query) {
  const plain = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
  const words = plain(query).split(/[\s,]+/).filter(Boolean);
  return (name) => words.every((word) => plain(name).includes(word));
}
