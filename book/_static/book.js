// What the theme lacks: cues for wide boxes, drawers that close, and working with no server.
(() => {
  const SMALLEST_EQUATION = 0.8;
  const overflows = (box) => box.scrollWidth > box.clientWidth + 2;

  // A cut-off equation can read as a different, whole one. Shrink it if a little is enough.
  function fitEquation(box) {
    const equation = box.querySelector("mjx-container");
    if (!equation) return;
    equation.style.zoom = "";
    const share = 0.99 * box.clientWidth / box.scrollWidth;
    if (overflows(box)) equation.style.zoom = Math.max(share, SMALLEST_EQUATION);
  }

  function fadeEdge(box) {
    const more = box.scrollLeft + box.clientWidth < box.scrollWidth - 2;
    box.classList.toggle("more-to-the-right", more);
  }

  // Say so above each table or equation that is wider than the page.
  function watchWideBoxes() {
    const cues = new Map();
    const resized = new ResizeObserver((entries) => requestAnimationFrame(() => {
      for (const { target: box } of entries) {
        if (box.matches(".math")) fitEquation(box);
        cues.get(box).hidden = !overflows(box);
        fadeEdge(box);
      }
    }));
    const boxes = "div.math, .pst-scrollable-table-container, .html-output";
    for (const box of document.querySelectorAll(`.bd-article :is(${boxes})`)) {
      const cue = Object.assign(document.createElement("p"), {
        className: "scroll-cue", textContent: "Scroll sideways for the rest →", hidden: true,
      });
      box.before(cue);
      cues.set(box, cue);
      box.addEventListener("scroll", () => fadeEdge(box), { passive: true });
      resized.observe(box);
    }
  }

  // Maths, figures and cues change the page's height after the browser has scrolled to a link's
  // section. Go there again, unless the reader has moved on, or has come back to an old position.
  let readerMoved = performance.getEntriesByType("navigation")[0]?.type !== "navigate";
  for (const name of ["wheel", "pointerdown", "keydown"]) {
    window.addEventListener(name, () => { readerMoved = true; }, { once: true, passive: true });
  }

  async function returnToSection() {
    const FRAMES_TO_SETTLE = 4;
    for (let frame = 0; frame < FRAMES_TO_SETTLE; frame++) await new Promise(requestAnimationFrame);
    if (!readerMoved) document.querySelector(":target")?.scrollIntoView({ behavior: "instant" });
  }

  window.addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    watchWideBoxes();
    await returnToSection();
  });

  // On a phone the menus are dialogs, which would stay open over the section that was chosen.
  document.addEventListener("click", (event) => {
    event.target.closest("a[href]")?.closest("dialog[id$=sidebar-modal]")?.close();
  });

  if (location.protocol !== "file:") return;

  // From disk, a file can be read only through its twin: see cokrige.chapters.from_disk.
  const readTwin = (address) => new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), {
      src: `${address}.js`, onload: () => resolve(script.content), onerror: reject,
    });
    document.head.append(script);
  });

  // The search fetches each page that it finds, for an excerpt.
  const usualFetch = window.fetch;
  window.fetch = async (address, ...rest) => {
    const isPage = /^[^:]*\.html$/.test(address);
    return isPage ? new Response(await readTwin(address)) : usualFetch(address, ...rest);
  };

  document.addEventListener("click", async (event) => {
    const link = event.target.closest("a.download[href*='_downloads/']");
    if (!link) return;
    event.preventDefault();
    const content = new Blob([await readTwin(link.href)], { type: "application/octet-stream" });
    const download = link.pathname.split("/").pop();
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download }).click();
  });
})();
