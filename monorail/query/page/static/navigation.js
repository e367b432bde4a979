// Zooming and panning, by buttons, keys, dragging and the wheel. A view is 1-based and inclusive.

const MIN_SPAN = 20;
const DRAG_PIXELS = 4;
const SETTLE_MS = 250;
const MOVES = { left: [1, -0.3], right: [1, 0.3], in: [0.5, 0], out: [2, 0] };
const KEYS = { ArrowLeft: "left", ArrowRight: "right", "+": "in", "=": "in", "-": "out" };

export const spanOf = ({ start, end }) => end - start + 1;

export const regionOf = ({ contig, start, end }) => `${contig}:${start}-${end}`;

/** Scales a view about `anchor` and shifts it, in fractions of its width, within its contig. */
export function moved(view, scale, shift = 0, anchor = 0.5) {
  const old = spanOf(view);
  const span = Math.min(Math.max(Math.round(old * scale), MIN_SPAN), view.maxSpan, view.contig_length);
  const wanted = Math.round(view.start + (old - span) * anchor + old * shift);
  const start = Math.max(1, Math.min(wanted, view.contig_length - span + 1));
  return { ...view, start, end: start + span - 1 };
}

/** `preview` redraws with the data at hand, and `commit` fetches those of the new view. */
export function watchGestures(plot, { view, preview, commit }) {
  let drag = null;
  let settling;

  function step(next) {
    preview(next);
    clearTimeout(settling);
    commit(next);
  }

  function glide(next) {
    preview(next);
    clearTimeout(settling);
    settling = setTimeout(() => commit(next), SETTLE_MS);
  }

  for (const button of document.querySelectorAll("[data-move]")) {
    button.addEventListener("click", () => step(moved(view(), ...MOVES[button.dataset.move])));
  }
  plot.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    (event.repeat ? glide : step)(moved(view(), ...MOVES[KEYS[event.key]]));
  });
  plot.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // The bare wheel scrolls the page.
    event.preventDefault();
    const { left, width } = plot.getBoundingClientRect();
    glide(moved(view(), Math.exp(event.deltaY / 300), 0, (event.clientX - left) / width));
  }, { passive: false });

  plot.addEventListener("pointerdown", (event) => {
    if (event.button === 0) drag = { x: event.clientX, from: view(), hasMoved: false };
  });
  plot.addEventListener("pointermove", (event) => {
    if (!drag || (!drag.hasMoved && Math.abs(event.clientX - drag.x) < DRAG_PIXELS)) return;
    drag.hasMoved = true;
    plot.setPointerCapture(event.pointerId); // Only now, or no click would reach an arc.
    preview(moved(drag.from, 1, (drag.x - event.clientX) / plot.clientWidth));
  });
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, () => {
      if (drag?.hasMoved) commit(view());
      drag = null;
    });
  }
}
