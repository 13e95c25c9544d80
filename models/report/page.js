// Draws the report's charts. Their data and plotly.js lie in the page itself, gzipped.
async function unpack(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

function layout(plot) {
  const [across, up, second] = plot.labels;
  const axis = (text) => ({
    title: { text, standoff: 6 }, automargin: true, gridcolor: "#e8edf2", zeroline: false,
  });
  const numbers = { hoverformat: ",.5~r" };
  const kinds = plot.traces.map((trace) => trace.type);
  const dated = typeof plot.traces[0].x[0] === "string";
  return {
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2733" },
    xaxis: { ...axis(across), ...(dated ? {} : numbers), type: kinds.includes("bar") ? "category" : "-" },
    yaxis: { ...axis(up), ...numbers, ...(plot.range ? { range: [...plot.range] } : {}) },
    ...(second ? { yaxis2: { ...axis(second), ...numbers, overlaying: "y", side: "right", showgrid: false, tickmode: "auto" } } : {}),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: kinds.includes("heatmap") ? "closest" : "x unified",
    hoverlabel: { namelength: -1 },
    // A finger must still scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
}

function connect(figure, plots) {
  const choices = [...figure.querySelectorAll("select")];
  const area = figure.querySelector(".plot");
  const draw = () => {
    const plot = plots[choices.reduce((place, select) => place * select.length + select.selectedIndex, 0)];
    area.style.visibility = plot ? "visible" : "hidden";
    return plot && Plotly.react(area, plot.traces, layout(plot), { displayModeBar: false, responsive: true });
  };
  choices.forEach((select) => select.addEventListener("change", draw));
  return draw();
}

const [library, data] = await Promise.all([unpack("library"), unpack("charts")]);
document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
const charts = JSON.parse(data);
document.body.classList.add("live");
await Promise.all([...document.querySelectorAll(".chart")].map((figure, place) => connect(figure, charts[place])));
document.body.classList.add("drawn");
