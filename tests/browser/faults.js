// List what a reader would see to be wrong with the open page.
() => {
  const faults = [];
  const report = (fault, selector, test = () => true) => {
    for (const each of [...document.querySelectorAll(selector)].filter(test)) {
      faults.push(`${fault}: ${(each.src || each.textContent).trim().slice(0, 80)}`);
    }
  };
  report("Unrendered maths", ".math", (each) => !each.querySelector("mjx-container"));
  report("Bad maths", "merror, mtext[mathcolor=red]");
  report("Missing image", "img", (each) => !each.naturalWidth);
  report("No alt text", "figure img", (each) => !each.alt || each.src.endsWith(each.alt));
  report("Broken markup", ".problematic, .system-message");

  const article = document.querySelector("article.bd-article") ?? document.body;
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, script, style, .math").forEach((each) => each.remove());
  const markup = prose.textContent.match(/(\$[^$\n]+\$|\$\$|\\[a-z]{2,}|\{cite|:::|\*\*|\| ?:--).{0,60}/);
  if (markup) faults.push(`Raw markup: ${markup[0]}`);

  const cutOff = (each) => each.scrollWidth > each.clientWidth + 2;
  const cued = (each) => each.previousElementSibling?.matches(".scroll-cue:not([hidden])");
  const boxes = ".bd-article :is(div.math, .pst-scrollable-table-container)";
  report("Cut off with no cue", boxes, (each) => cutOff(each) && !cued(each));

  for (const box of [document.documentElement, article, article.parentElement]) {
    const extra = box.scrollWidth - box.clientWidth;
    if (extra > 1) faults.push(`Sideways scroll: ${extra} px in <${box.localName}>`);
  }
  return faults;
}
