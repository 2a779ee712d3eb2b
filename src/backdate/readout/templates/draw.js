(async () => {
  const packed = Uint8Array.from(atob(document.getElementById("plotly").textContent), (c) => c.charCodeAt(0));
  const inflated = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const script = document.createElement("script");
  script.textContent = await new Response(inflated).text();
  document.head.append(script);

  for (const plot of document.querySelectorAll(".plot")) {
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    plot.replaceChildren();
    await Plotly.newPlot(plot, data, layout, { displayModeBar: false, doubleClick: false, showTips: false });
    // A notebook may draw into a hidden frame, and a phone may be turned.
    new ResizeObserver(() => {
      if (plot.clientWidth && plot.clientWidth !== plot.layout.width) Plotly.relayout(plot, { width: plot.clientWidth });
    }).observe(plot);
  }
  document.body.dataset.drawn = "true";
})();
