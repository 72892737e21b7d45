// This replaces the search script of MkDocs, whose web worker cannot start on a page that is opened
// from a file. The index comes from search_index.js, which hooks.py writes.

function loadScript(path) {
  return new Promise((onload, onerror) => {
    const script = Object.assign(document.createElement("script"), { src: path, onload, onerror });
    document.head.append(script);
  });
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function summary({ location, title, text }) {
  const heading = element("h3", {}, element("a", { href: location }, title));
  return element("article", {}, heading, element("p", {}, text.slice(0, 200)));
}

async function startSearch(input, results) {
  await Promise.all([loadScript("search/lunr.js"), loadScript("search/search_index.js")]);
  const sections = searchIndex.docs;
  lunr.tokenizer.separator = /[^\p{L}\p{N}_]/u;
  const index = lunr(function () {
    this.field("title", { boost: 10 });
    this.field("text");
    sections.forEach((section, id) => this.add({ ...section, id }));
  });

  function show() {
    // The words are passed as terms, since lunr's query syntax would refuse text such as "a:b".
    const words = lunr.tokenizer(input.value);
    const found = words.length ? index.query((query) => query.term(words)) : [];
    results.replaceChildren(...found.map(({ ref }) => summary(sections[ref])));
    if (words.length && !found.length) results.append(results.dataset.noResultsText);
  }

  input.value ||= new URLSearchParams(location.search).get("q") ?? "";
  input.addEventListener("input", show);
  show();
}

const searchResults = document.getElementById("mkdocs-search-results");
if (searchResults) startSearch(document.getElementById("mkdocs-search-query"), searchResults);
