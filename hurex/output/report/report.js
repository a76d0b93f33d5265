document.querySelectorAll("table:not(.ordered)").forEach(enliven);

// Not every browser opens a folded section for a link into it, or for printing.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#acts-']");
  if (link) document.querySelector(link.hash).closest("details").open = true;
});
addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
});
