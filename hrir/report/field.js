// Draws the maps and plays the wavefront. It follows charts.js; field_data.py describes the data.

function showField(field) {
  const typed = (Type, text = "") => new Type(bytes(text));
  const [svg, canvas, slider, play] = ["plan", "paint", "step", "play"].map((name) => byId(`field-${name}`));
  const [figures, bands, sources, parts] = ["figure", "band", "source", "part"].map((name) => byId(`field-${name}`));
  const [rows, channels] = [typed(Uint32Array, field.rows), typed(Uint16Array, field.channels)];
  const tables = Object.fromEntries(field.figures.map((each) => [each.name, { ...each, codes: typed(Uint16Array, each.codes), none: 65535 }]));
  if (field.pressure) tables.pressure = { ...field.pressure, codes: typed(Uint8Array, field.pressure.codes), none: 255 };
  const number = (value, digits) => (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−");
  const steps = { pressure: 0, wavefront: 0 };
  let layer, shapes, pixels, picked, timer;

  // Keeps the choice where the new options have it too.
  function offer(select, options) {
    const before = select.selectedOptions[0]?.text;
    select.replaceChildren(...options.map(([text, value]) => new Option(text, value, false, text === before)));
    select.parentElement.hidden = options.length < 2;
  }

  // Each member's share of the colour scale, or NaN, and the words around it.
  function shown() {
    const count = layer.members.length;
    if (figures.value === "wavefront") {
      const codes = layer.wave.codes.subarray(steps.wavefront * count);
      return {
        share: (at) => (codes[at] === -128 ? NaN : 0.5 + codes[at] / 254),
        title: "Pressure of a short pulse, relative",
        step: `${number(layer.wave.times_ms[steps.wavefront], 2)} ms`,
        scale: [-1, 1],
        digits: 2,
        colours: field.wave_colours,
      };
    }
    const table = tables[figures.value];
    const band = table.hz ? steps.pressure : Number(bands.value);
    const codes = table.codes.subarray(band * rows.length);
    return {
      share: (at) => (codes[layer.members[at]] === table.none ? NaN : codes[layer.members[at]] / (table.none - 1)),
      title: `${table.title}, ${table.hz ? `${table.hz[band]} Hz` : table.bands[band]}`,
      step: table.hz && `${table.hz[band]} Hz`,
      remark: table.hz?.[band] > layer.resolved_hz && `Above ${layer.resolved_hz} Hz, this grid is too coarse to show the pattern.`,
      floor: Boolean(table.hz),
      scale: table.scales[band],
      digits: table.digits,
      colours: field.colours,
    };
  }

  function hatching(pen) {
    const tile = Object.assign(document.createElement("canvas"), { width: 5, height: 5 });
    const own = tile.getContext("2d");
    own.fillStyle = "white";
    own.fillRect(0, 0, 5, 5);
    own.fillStyle = "#666";
    for (let at = 0; at < 5; at++) own.fillRect(at, 4 - at, 1, 1);
    return pen.createPattern(tile, "repeat");
  }

  function paint() {
    const { share, title, step, remark, floor, scale: [low, high], digits, colours } = shown();
    const pen = canvas.getContext("2d");
    const hatched = hatching(pen);
    let withheld = 0;
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.lineWidth = 0.8;
    pen.lineJoin = "round";
    shapes.forEach(({ path, dot }, at) => {
      const known = !Number.isNaN(share(at));
      withheld += !known;
      pen.fillStyle = known ? colours[Math.round(share(at) * (colours.length - 1))] : hatched;
      pen.strokeStyle = dot ? "#333" : pen.fillStyle; // A patch's own outline closes the seams.
      pen.fill(path);
      pen.stroke(path);
    });
    byId("field-bar").style.background = `linear-gradient(to right, ${colours})`;
    byId("field-scale").hidden = withheld === shapes.length;
    [...byId("field-ticks").children].forEach((tick, at) => (tick.textContent = number(low + (at * (high - low)) / 2, digits)));
    byId("field-title").textContent = title;
    byId("field-at").textContent = step || "";
    slider.setAttribute("aria-valuetext", step || "");
    byId("field-withheld").hidden = !withheld;
    byId("field-withheld").lastChild.textContent = `Withheld: ${withheld} of ${shapes.length}`;
    byId("field-caption").textContent = `${layer.caption}. ${remark || ""}`;
    let words = "Click a place for its value.";
    if (picked !== undefined) {
      const [row, channel] = [rows[layer.members[picked]], channels[layer.members[picked]]];
      const [y, x, z] = [...layer.places.subarray(3 * picked, 3 * picked + 3)].map((value) => number(value, 2));
      const value = Number.isNaN(share(picked)) ? "withheld" : number(low + share(picked) * (high - low), digits);
      const names = [`Position ${row + 1}`, field.labels[row], field.microphones[1] && field.microphones[channel]];
      words = `${names.filter(Boolean).join(", ")} (x ${x}, y ${y}, z ${z}\u00a0m): ${value}${floor && !share(picked) ? " or less" : ""}`;
    }
    byId("field-value").textContent = words;
  }

  function layOut() {
    const [[left, bottom], [right, top]] = layer.frame;
    const width = svg.getBoundingClientRect().width;
    const height = Math.round(46 + (width - 80) * Math.min((top - bottom) / (right - left), 1.2));
    svg.style.height = byId("field-marks").style.height = `${height}px`;
    const [x, y] = floorChart(svg, layer.frame, field.walls);
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    canvas.getContext("2d").scale(devicePixelRatio, devicePixelRatio);
    pixels = Array.from(layer.members, (_, at) => [x(layer.places[3 * at]), y(layer.places[3 * at + 1])]);
    shapes = pixels.map(() => ({ path: new Path2D(), dot: false }));
    layer.triangles.forEach((own, at, all) => {
      const triangle = Math.floor(at / 3);
      const midway = (turn) => pixels[all[3 * triangle + ((at + turn) % 3)]].map((end, axis) => (end + pixels[own][axis]) / 2);
      const centre = [x(layer.centres[2 * triangle]), y(layer.centres[2 * triangle + 1])];
      shapes[own].path.moveTo(...pixels[own]);
      for (const corner of [midway(1), centre, midway(2)]) shapes[own].path.lineTo(...corner);
      shapes[own].path.closePath();
    });
    for (let at = 0; at < layer.dots.length; at += 4) {
      const [own, start, end, radius] = layer.dots.subarray(at);
      const angle = (turns) => -2 * Math.PI * (turns + 0.25);
      if (end - start < 1) shapes[own].path.moveTo(...pixels[own]);
      shapes[own].path.arc(...pixels[own], y(0) - y(radius), angle(end), angle(start));
      shapes[own].path.closePath();
      shapes[own].dot = true;
    }
    mark(x, y, width, height);
    paint();
  }

  // The speaker, the labels for which there is room, and the place that was picked.
  function mark(x, y, width, height) {
    const marks = byId("field-marks");
    marks.replaceChildren();
    const [across, down] = [x(layer.speaker[0]), y(layer.speaker[1])];
    if (across > 66 && across < width - 14 && down > 8 && down < height - 38) {
      add(marks, "path", { class: "speaker", d: `M${across - 5} ${down - 5}h10v10h-10z` });
    }
    const taken = [];
    for (const [a, b, name] of layer.names ?? []) {
      const letters = [...name];
      const text = add(marks, "text", { x: x(a), y: y(b) + 12, "text-anchor": "middle" }, letters.slice(0, 16).join("") + (letters[16] ? "…" : ""));
      const box = text.getBoundingClientRect();
      if (taken.some((other) => box.left < other.right && other.left < box.right && box.top < other.bottom && other.top < box.bottom)) text.remove();
      else taken.push(box);
    }
    if (picked !== undefined) add(marks, "circle", { cx: pixels[picked][0], cy: pixels[picked][1], r: 5 });
  }

  function stop() {
    timer = clearInterval(timer);
    play.textContent = "Play";
  }

  function chooseFigure() {
    stop();
    const table = tables[figures.value];
    if (table?.bands) offer(bands, table.bands.map((words, at) => [words, at]));
    else bands.parentElement.hidden = true;
    slider.parentElement.hidden = Boolean(table?.bands);
    play.hidden = Boolean(table);
    byId("field-timing").hidden = Boolean(table);
    if (!table?.bands) {
      slider.max = (table?.hz ?? layer.wave.times_ms).length - 1;
      slider.value = steps[figures.value] = Math.min(steps[figures.value], slider.max);
      slider.setAttribute("aria-label", table ? "Frequency" : "Time");
    }
  }

  function chooseLayer() {
    const packed = field.layers[parts.value];
    const wave = packed.wave && { ...packed.wave, codes: typed(Int8Array, packed.wave.codes) };
    layer = { ...packed, wave, members: typed(Uint32Array, packed.members), triangles: typed(Uint16Array, packed.triangles) };
    for (const name of ["places", "centres", "dots"]) layer[name] = typed(Float32Array, packed[name]);
    picked = undefined;
    const named = Object.values(tables).map((each) => [each.title, each.name]);
    offer(figures, wave ? [...named, ["Wavefront", "wavefront"]] : named);
    chooseFigure();
    layOut();
  }

  function chooseSource() {
    offer(parts, field.layers.flatMap((each, at) => (each.source === sources.value ? [[each.about, at]] : [])));
    chooseLayer();
  }

  sources.addEventListener("change", chooseSource);
  parts.addEventListener("change", chooseLayer);
  bands.addEventListener("change", paint);
  figures.addEventListener("change", () => (chooseFigure(), paint()));
  slider.addEventListener("input", () => {
    stop();
    steps[figures.value] = Number(slider.value);
    paint();
  });
  play.addEventListener("click", () => {
    if (timer) return stop();
    play.textContent = "Pause";
    timer = setInterval(() => {
      slider.value = steps.wavefront = (steps.wavefront + 1) % layer.wave.times_ms.length;
      paint();
    }, 70);
  });
  canvas.addEventListener("click", (event) => {
    const pen = canvas.getContext("2d");
    const [a, b] = [event.offsetX, event.offsetY];
    const misses = pixels.map(([across, down]) => Math.hypot(across - a, down - b));
    picked = shapes.findIndex(({ path }) => pen.isPointInPath(path, a * devicePixelRatio, b * devicePixelRatio));
    if (picked < 0) picked = misses.indexOf(misses.reduce((least, each) => Math.min(least, each)));
    layOut();
  });
  window.addEventListener("resize", layOut);

  offer(sources, [...new Set(field.layers.map((each) => each.source))].map((name) => [name, name]));
  chooseSource();
}

if (byId("field-data")) showField(JSON.parse(byId("field-data").textContent));
