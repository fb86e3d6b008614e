// The extent of a chart's axes, and their ticks as pairs of value and label.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

function quantile(values, share) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return sorted.length ? sorted[Math.round(share * (sorted.length - 1))] : 0;
}

/** Room for the whole curve and most of the rest, so that a few wild days do not flatten it. */
function shareExtent(rows, soundPositivity) {
  const others = [rows.upper, soundPositivity].map((values) => quantile(values, 0.95));
  const top = Math.max(quantile(rows.point, 1), quantile(rows.highest ?? [], 0.99), ...others);
  return [0, top > 0 ? Math.min(1, 1.15 * top) : 1];
}

function biasExtent(rows) {
  return [Math.min(0, quantile(rows.lower, 0)) - 0.1, Math.max(0, quantile(rows.upper, 1)) + 0.1];
}

function roundTicks(low, high, most, label, smallestStep = 0) {
  const rough = Math.max((high - low) / most, smallestStep);
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough) ?? rough;
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push([n * step, label(n * step)]);
  return ticks;
}

function timeTicks(axis, first, last, most) {
  if (axis !== "date" || last - first < 75) return roundTicks(first, last, most, asWhen(axis), 1);
  const needed = (last - first) / 30.4 / most;
  const step = [1, 2, 3, 4, 6].find((months) => months >= needed) ?? 12 * Math.ceil(needed / 12);
  const year = new Date(first * DAY).getUTCFullYear();
  const ticks = [];
  for (let month = 0, day; (day = Date.UTC(year, month) / DAY) <= last; month += step) {
    if (day >= first) ticks.push([day, `${MONTHS[month % 12]} ${year + Math.floor(month / 12)}`]);
  }
  return ticks;
}
