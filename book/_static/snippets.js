// Under each search result, quote the sentence that best matches. book/_ext/sentences.py lists them.
addEventListener("DOMContentLoaded", () => {
  const stemmer = new Stemmer();
  const stem = (word) => stemmer.stemWord(word.toLowerCase());
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const words = splitQuery(query.toLowerCase()).filter((word) => !stopwords.includes(word));
  const stems = new Set(words.map(stem));
  const wordsOf = (sentence) => splitQuery(sentence.replace(/<span.*?<\/span>|<.*?>/g, " "));

  // Most of the terms, counted twice where they are spelt as typed, and the whole phrase once more.
  function score(sentence) {
    const found = wordsOf(sentence.toLowerCase());
    const related = new Set(found.map(stem).filter((word) => stems.has(word)));
    const whole = found.join(" ").includes(words.join(" "));
    return related.size + words.filter((word) => found.includes(word)).length + whole;
  }

  function quote(result) {
    const [file, anchor] = result.querySelector("a").getAttribute("href").split("#");
    const page = SENTENCES[file.replace(/\.html$/, "")] ?? [];
    const part = page.filter(([, anchors]) => anchors.includes(anchor));
    // A part that the search names opens with what it is about. In a whole page, look for the terms.
    const candidates = (part.length ? part.slice(0, 1) : page).map(([sentence]) => sentence);
    if (!candidates.length) return;
    const scores = candidates.map(score);
    const snippet = result.appendChild(document.createElement("p"));
    snippet.className = "context";
    snippet.innerHTML = candidates[scores.indexOf(Math.max(...scores))];
    const matches = new Set(wordsOf(snippet.innerHTML).filter((word) => stems.has(stem(word))));
    MathJax.startup.promise = MathJax.startup.promise
      .then(() => MathJax.typesetPromise([snippet]))
      .then(() => matches.forEach((word) => _highlightText(snippet, word.toLowerCase(), "highlighted")));
  }

  const results = document.getElementById("search-results");
  const quoted = new WeakSet();
  function quoteNew() {
    for (const result of results.querySelectorAll("li")) {
      if (!quoted.has(result)) quote(result);
      quoted.add(result);
    }
  }
  new MutationObserver(quoteNew).observe(results, { childList: true, subtree: true });
  quoteNew();
});
