// The choice of two jobs to compare: a tick box for each, and a bar with the button.

import { showComparison } from "./comparison.js";
import { button, element, say } from "./dom.js";
import { jobTitle, moment } from "./words.js";

/** `node` is the bar, which shows once a job is ticked. The ticks last while the list is loaded anew. */
export class JobPicker {
  /** When each ticked job was sent, by its id. */
  #ticked = new Map();
  #status = element("span", { class: "hint", role: "status" });
  #compare = button("Compare the two", () => showComparison(this.#idsByAge()), { class: "primary" });
  #untick = button("Untick all", () => this.#clear(), { class: "link" });
  #list;
  node = element("div", { class: "compare-bar" }, this.#compare, this.#status, this.#untick);

  /** `list` is the node that will hold the tick boxes. */
  constructor(list) {
    this.#list = list;
    this.#draw();
  }

  tickBox(job) {
    const oninput = ({ target }) => {
      if (target.checked) this.#ticked.set(job.id, Date.parse(job.created_at));
      else this.#ticked.delete(job.id);
      this.#draw();
    };
    const name = `Compare ${jobTitle(job)}, of ${moment(job.created_at)}`;
    const box = element("input", { type: "checkbox", checked: this.#ticked.has(job.id), "aria-label": name, oninput });
    return element("label", { class: "compare" }, box, "Compare");
  }

  #idsByAge() {
    return [...this.#ticked.keys()].toSorted((one, other) => this.#ticked.get(one) - this.#ticked.get(other));
  }

  #clear() {
    const boxes = [...this.#list.querySelectorAll(".compare input")];
    (boxes.find((box) => box.checked) ?? boxes[0])?.focus();
    for (const box of boxes) box.checked = false;
    this.#ticked.clear();
    this.#draw();
  }

  #draw() {
    const count = this.#ticked.size;
    this.node.classList.toggle("in-use", count > 0);
    this.#compare.hidden = count !== 2;
    this.#untick.hidden = count === 0;
    if (count === 1) say(this.#status, "Tick one more job to compare.");
    else say(this.#status, count > 2 ? `${count} are ticked, and only two can be compared.` : "");
  }
}
