// Keeps the page up to date: asks for it again, and changes only what differs.

const PATIENCE_MS = 5000;

/**
 * Makes `node` look like `wanted`. Nodes that are the same stay, and with them scroll and selection.
 * @param {Node} node
 * @param {Node} wanted
 */
function morph(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node.nodeName !== wanted.nodeName) {
    node.parentNode?.replaceChild(wanted, node);
  } else if (node instanceof Element && wanted instanceof Element) {
    for (const name of node.getAttributeNames()) {
      if (!wanted.hasAttribute(name)) node.removeAttribute(name);
    }
    for (const { name, value } of wanted.attributes) {
      if (node.getAttribute(name) !== value) node.setAttribute(name, value);
    }
    const [children, wantedChildren] = [[...node.childNodes], [...wanted.childNodes]];
    children.slice(wantedChildren.length).forEach((child) => child.remove());
    wantedChildren.forEach((child, index) => {
      const existing = children[index];
      if (existing) morph(existing, child);
      else node.append(child);
    });
  } else {
    node.nodeValue = wanted.nodeValue;
  }
}

/** @returns {Promise<boolean>} whether the agent answered */
async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const [shown, wanted] = [document, page].map((root) => root.getElementById("live"));
    if (!response.ok || !shown || !wanted) return false;
    morph(shown, wanted);
    return true;
  } catch {
    return false;
  }
}

for (;;) {
  await new Promise((resolve) => setTimeout(resolve, Number(document.body.dataset.refresh) * 1000));
  if (document.hidden) continue;
  const answered = await refresh();
  document.body.classList.toggle("lost", !answered);
  const link = document.getElementById("link");
  if (link) link.textContent = answered ? "Live" : "Agent lost, retrying";
}
