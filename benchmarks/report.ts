// Markdown tables and an SVG chart.

import type { Row } from "./measure.ts";

export const figure = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 3 });

export function printTable(title: string, head: string[], rows: string[][]): void {
  if (rows.length === 0) return;
  const widths = head.map((_, column) =>
    Math.max(...[head, ...rows].map((row) => row[column].length)),
  );
  const line = (cells: string[]): string =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`;
  const rule = widths.map((width) => "-".repeat(width));
  console.log(`\n### ${title}\n\n${[head, rule, ...rows].map(line).join("\n")}\n`);
}

export function verdict(value: number, target?: number): string {
  return target === undefined ? "" : `${target}${value > target ? ", missed" : ""}`;
}

export function printRows(title: string, reference: string, rows: Row[]): void {
  printTable(
    title,
    ["Work", "Ours", reference, "Unit", "Ratio", "Quartiles", "Target"],
    rows.map((row) => [
      row.work,
      figure(row.ours),
      figure(row.reference),
      row.unit,
      row.ratio.toFixed(2),
      row.quartiles.map((end) => end.toFixed(2)).join("–"),
      verdict(row.ratio, row.target),
    ]),
  );
}

/** One bar for each ratio, against a line at the reference's time. */
export function drawChart(rows: Row[]): string {
  const [left, top, rowHeight, width] = [400, 56, 26, 820];
  const scale = (width - left - 60) / Math.max(1, ...rows.map(({ ratio }) => ratio));
  const bottom = top + rows.length * rowHeight;
  const bars = rows.map(({ work, ratio }, index) => {
    const y = top + index * rowHeight;
    const length = Math.round(ratio * scale);
    return `<text x="${left - 10}" y="${y + 14}" text-anchor="end">${work}</text>
<rect x="${left}" y="${y}" width="${length}" height="18" fill="${ratio <= 1 ? "#2b6cb0" : "#c05621"}"/>
<text x="${left + length + 6}" y="${y + 14}">${ratio.toFixed(2)}</text>`;
  });
  const baseline = Math.round(left + scale);
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${bottom + 30}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="28" font-size="15" font-weight="bold">Our time over the reference's (shorter is faster)</text>
<path d="M${baseline} ${top - 8}V${bottom}" stroke="#999" stroke-dasharray="4 3"/>
<text x="${baseline}" y="${bottom + 16}" text-anchor="middle" fill="#555">reference</text>
${bars.join("\n")}
</svg>
`;
}
