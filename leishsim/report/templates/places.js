// Brings maps and sortable tables to life. A notebook runs it once for each output.
// It reads a user's text from the page and writes it back only as text.
(() => {
  const shown = (value) =>
    value === null ? "\u2013" : String(value).replace(/(?<!\.\d*)\B(?=(\d{3})+$)/g, "\u202f");

  function startMap(figure) {
    const part = (name) => figure.querySelector(`[data-part=${name}]`);
    const { layers, times, palette, unknown } = JSON.parse(figure.dataset.map);
    const [drawing, choice, slider, mark] = ["drawing", "choice", "slider", "mark"].map(part);
    const shapes = [];
    for (const shape of drawing.querySelectorAll("[data-at]")) shapes[shape.dataset.at] = shape;
    const names = shapes.map((shape) => shape.textContent);
    const hint = part("reading").dataset.hint;
    let values, chosen = null;

    function choose(at) {
      chosen = at;
      part("reading").textContent = at === null ? hint : `${names[at]}: ${shown(values[at])}`;
      mark.replaceChildren(...(at === null ? [] : [shapes[at].cloneNode()]));
      for (const name of ["fill", "data-at"]) mark.firstChild?.removeAttribute(name);
    }

    function paint() {
      const { title, limits: [low, high], ticks, frames } = layers[choice ? choice.value : 0];
      const isTimed = frames.length > 1;
      values = frames[isTimed ? slider.value : 0];
      shapes.forEach((shape, at) => {
        const level = Math.floor(((values[at] - low) / (high - low)) * palette.length);
        const colour = palette[Math.min(Math.max(level, 0), palette.length - 1)];
        shape.setAttribute("fill", values[at] === null ? unknown : colour);
      });
      part("title").textContent = isTimed ? `${title}, ${times[slider.value]}` : title;
      ticks.forEach((tick, at) => (part("ticks").children[at].textContent = tick));
      if (slider) slider.disabled = !isTimed;
      slider?.setAttribute("aria-valuetext", times[slider.value]);
      choose(chosen);
    }

    const point = ({ target }) => choose("at" in target.dataset ? +target.dataset.at : null);
    drawing.addEventListener("pointerover", point);
    drawing.addEventListener("keydown", (event) => {
      const size = (at) => values[at] ?? -Number.MAX_VALUE;
      const order = shapes.map((_, at) => at).sort((a, b) => size(b) - size(a));
      const [now, last] = [order.indexOf(chosen), order.length - 1];
      const [on, back] = [Math.min(now + 1, last), Math.max(now - 1, 0)];
      const keys = { ArrowDown: on, ArrowRight: on, ArrowUp: back, ArrowLeft: back, Home: 0, End: last };
      if (!(event.key in keys)) return;
      event.preventDefault();
      event.stopPropagation(); // or a notebook would move to another cell
      choose(order[keys[event.key]]);
    });
    for (const control of [choice, slider]) control?.addEventListener("input", paint);
    drawing.tabIndex = 0;
    part("controls").hidden = part("reading").hidden = false;
    paint();
  }

  function startTable(table) {
    const [header, ...rows] = table.rows;
    const byText = new Intl.Collator(undefined, { numeric: true }).compare;
    for (const cell of header.cells) {
      const isNumber = cell.classList.contains("number");
      const button = document.createElement("button");
      button.append(...cell.childNodes);
      cell.append(button);
      button.addEventListener("click", () => {
        const before = cell.getAttribute("aria-sort");
        const sign = (before ? before === "ascending" : isNumber) ? -1 : 1;
        for (const other of header.cells) other.removeAttribute("aria-sort");
        cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
        const keyed = rows.map((row) => {
          const text = row.cells[cell.cellIndex].textContent;
          return { row, key: isNumber ? parseFloat(text.replaceAll("\u202f", "")) : text };
        });
        keyed.sort(({ key: a }, { key: b }) =>
          isNumber ? isNaN(a) - isNaN(b) || sign * (a - b) : sign * byText(a, b),
        );
        header.parentNode.replaceChildren(header, ...keyed.map(({ row }) => row));
        button.focus();
      });
    }
  }

  const starts = { "figure[data-map]": startMap, "table[data-sortable]": startTable };
  const page = document.currentScript?.getRootNode() ?? document;
  for (const [selector, start] of Object.entries(starts)) {
    for (const element of page.querySelectorAll(selector)) {
      if (!element.leishsimStarted) start(element);
      element.leishsimStarted = true;
    }
  }
})();
