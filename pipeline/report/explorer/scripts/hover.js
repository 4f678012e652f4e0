// The values under the pointer.

function showOnHover(box, plots, isAveraged) {
  box.hidden = true;
  for (const plot of plots) {
    plot.addEventListener("input", () => {
      box.hidden = !plot.value;
      if (plot.value) fillHover(d3.select(box), plot.hovered(plot.value), isAveraged);
    });
    plot.addEventListener("pointermove", (event) => moveHover(box, event));
    // Plot would pin the point on a click, while the box went on following the pointer.
    const keepFromPlot = (event) =>
      event.pointerType === "mouse" && event.stopImmediatePropagation();
    plot.addEventListener("pointerdown", keepFromPlot, { capture: true });
  }
}

function fillHover(box, { heading, entries }, isAveraged) {
  const table = box.text("").append("table");
  table.append("caption").text(heading);
  const names = ["", "Value", "Error", "95% interval", ...(isAveraged ? ["Settings"] : [])];
  table.append("tr").selectAll().data(names).join("th").text(String);
  for (const { method, point } of entries) {
    const { value, error, count, size } = point;
    const bounds = interval(point).map((bound) => numberText(bound, error));
    const texts = [
      numberText(value, error),
      numberText(Number(error.toPrecision(2))),
      bounds.includes("–") ? "–" : bounds.join(" to "),
      ...(isAveraged ? [count < size ? `${whole(count)} of ${whole(size)}` : whole(size)] : []),
    ];
    const row = table.append("tr");
    row.append("th").style("border-left-color", method.color).text(method.label);
    row.selectAll().data(texts).join("td").text(String);
  }
}

function moveHover(box, { clientX, clientY }) {
  const { clientWidth, clientHeight } = document.documentElement;
  const fits = clientX + 16 + box.offsetWidth < clientWidth;
  box.style.left = `${Math.max(0, fits ? clientX + 16 : clientX - 16 - box.offsetWidth)}px`;
  box.style.top = `${Math.max(0, Math.min(clientY + 16, clientHeight - box.offsetHeight))}px`;
}
