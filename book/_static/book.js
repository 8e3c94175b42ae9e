// "This notebook" saves a file, whatever type the server gives it, and with no server at all.

function saveNotebook(name, text) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/x-ipynb+json" }));
  link.download = name;
  link.click();
}

addEventListener("DOMContentLoaded", () => {
  for (const link of document.querySelectorAll("a.btn-save-notebook")) {
    link.download = link.pathname.split("/").pop();
    link.removeAttribute("target");
    if (location.protocol !== "file:") continue;
    // A page opened from a file may neither download nor read another. It may run a script, so
    // the build writes one beside each notebook, which calls saveNotebook.
    link.addEventListener("click", (event) => {
      event.preventDefault();
      document.head.appendChild(document.createElement("script")).src = `${link.href}.js`;
    });
  }
});
