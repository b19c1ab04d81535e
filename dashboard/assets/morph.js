// Changes a page into a newer one, and leaves alone whatever a person is in the middle of.

/**
 * What stays with a node when its place in a list changes.
 * @param {Node} node
 * @returns {string}
 */
function keyOf(node) {
  if (!(node instanceof Element)) return node.nodeName;
  return `${node.nodeName} ${node.getAttribute("data-key") ?? node.id}`;
}

/**
 * @param {Node} node
 * @returns {boolean}
 */
function isSelected(node) {
  const selection = getSelection();
  return selection !== null && !selection.isCollapsed && selection.containsNode(node, true);
}

/**
 * @param {Element} parent
 * @param {Element} wanted
 */
function morphChildren(parent, wanted) {
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (const child of parent.childNodes) {
    const alike = spare.get(keyOf(child));
    if (alike) alike.push(child);
    else spare.set(keyOf(child), [child]);
  }
  const children = [...wanted.childNodes].map((child) => {
    const existing = spare.get(keyOf(child))?.shift();
    if (existing) morph(existing, child);
    return existing ?? child;
  });
  [...spare.values()].flat().forEach((child) => child.remove());

  // Moving a node drops its selection and its focus, so the others move around it. Where the two
  // are in different nodes the selection stays put, since focus can be given back.
  const focused = document.activeElement;
  const selected = children.filter((child) => child.parentNode === parent && isSelected(child));
  const pinned = selected.length > 0 ? selected : children.filter((child) => child.contains(focused));
  let next = parent.firstChild;
  for (const child of children) {
    if (child !== next && !pinned.includes(child)) parent.insertBefore(child, next);
    else if (next && !(next.compareDocumentPosition(child) & Node.DOCUMENT_POSITION_PRECEDING)) next = child.nextSibling;
  }
  if (focused !== document.activeElement && focused instanceof HTMLElement) refocus(focused);
}

/**
 * Giving focus can clear the selection, so that is put back too.
 * @param {HTMLElement} element
 */
function refocus(element) {
  const selection = getSelection();
  const range = selection && !selection.isCollapsed ? selection.getRangeAt(0).cloneRange() : null;
  element.focus({ preventScroll: true });
  if (range) selection?.setBaseAndExtent(range.startContainer, range.startOffset, range.endContainer, range.endOffset);
}

/**
 * Makes `node` look like `wanted`, which has the same key.
 * @param {Node} node
 * @param {Node} wanted
 */
export function morph(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (!(node instanceof Element && wanted instanceof Element)) {
    if (!isSelected(node)) node.nodeValue = wanted.nodeValue;
    return;
  }
  const isInUse = node === document.activeElement && node.matches("input, select");
  if (isInUse || node.hasAttribute("data-keep")) return;
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  morphChildren(node, wanted);
}
