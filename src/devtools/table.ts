import { element, setText } from "./dom.ts";

/** The most rows drawn, which keeps a repaint's cost apart from the size of the cache. */
const MAX_ROWS = 100;

interface TableLayout<Item> {
  title: string;
  columns: string[];
  /** A row's texts, and a word that the style sheet colours it by. */
  describe(item: Item, filter: string): { cells: string[]; tone: string };
  /** Fills the last column. */
  action?(item: Item): Node;
}

/** A titled table that keeps each item's row, and so its focus, from one repaint to the next. */
export class TableView<Item> {
  readonly node: HTMLElement;
  readonly #layout: TableLayout<Item>;
  readonly #count = element("span");
  readonly #body = element("tbody");
  #rows = new Map<Item, HTMLTableRowElement>();

  constructor(layout: TableLayout<Item>) {
    const { title, columns } = this.#layout = layout;
    const head = element("tr", {}, ...columns.map((name) => element("th", {}, name)));
    this.node = element(
      "section",
      { class: title.toLowerCase(), "aria-label": title, tabindex: "0" },
      element("h2", {}, title, " ", this.#count),
      element("table", {}, element("thead", {}, head), this.#body),
    );
  }

  show(items: Item[], filter: string): void {
    const rows = new Map<Item, HTMLTableRowElement>();
    for (const item of items.slice(0, MAX_ROWS)) {
      const row = this.#rows.get(item) ?? this.#create(item);
      const { cells, tone } = this.#layout.describe(item, filter);
      cells.forEach((text, index) => setText(row.cells[index]!, text));
      if (row.className !== tone) row.className = tone;
      rows.set(item, row);
    }
    for (const [item, row] of this.#rows) if (!rows.has(item)) row.remove();
    this.#rows = rows;

    const { activeElement } = this.node.getRootNode() as ShadowRoot;
    let next = this.#body.firstChild;
    for (const row of rows.values()) {
      if (row === next) next = row.nextSibling;
      else {
        this.#body.insertBefore(row, next);
        // Moving a node takes the focus from it.
        if (row.contains(activeElement)) (activeElement as HTMLElement).focus();
      }
    }
    const total = items.length.toLocaleString("en");
    setText(this.#count, items.length > MAX_ROWS ? `first ${MAX_ROWS} of ${total}` : total);
  }

  #create(item: Item): HTMLTableRowElement {
    const { columns, action } = this.#layout;
    const row = element("tr", {}, ...columns.map(() => element("td")));
    if (action) row.lastElementChild!.append(action(item));
    return row;
  }
}
