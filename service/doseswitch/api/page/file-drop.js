// Files that are chosen or dropped.

import { byId } from "./dom.js";

/** Calls `take(files, how)`. `how` is "choose", "add" or "drop". */
export function acceptFiles(take) {
  const input = byId("file");
  let how = "choose";
  for (const [id, meaning] of [
    ["choose-file", "choose"],
    ["add-files", "add"],
  ]) {
    byId(id).addEventListener("click", () => {
      how = meaning;
      input.click();
    });
  }
  input.addEventListener("change", () => {
    if (input.files.length) take([...input.files], how);
    how = "choose";
    // Or the same file, once mended, could not be chosen again.
    input.value = "";
  });

  // Anywhere on the page: a file that missed the box would make the browser leave.
  for (const name of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(name, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      byId("drop").classList.toggle("over", name === "dragover");
      if (name === "drop" && event.dataTransfer.files.length) take([...event.dataTransfer.files], "drop");
    });
  }
}
