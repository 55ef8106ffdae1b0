// A plan does not show what a function reads, nor every function: one in a LIMIT is left out. So
// functions are found by their names, in the text of the statement and of all that it names.
// A word in a string or a comment counts too, which can only make a tag wider.
import type { Catalog, Definition, Relation } from "./postgres_catalog.ts";

/** Things by name, to be found in SQL. */
class NameIndex<Item extends { name: string }> {
  readonly #byWord = new Map<string, Item[]>();
  /** Operators, casts, and names that only quotes can hold. */
  readonly #others: Item[] = [];

  constructor(items: Item[]) {
    for (const item of items) {
      const name = item.name.toLowerCase();
      if (wordsOf(name)[0] !== name) this.#others.push(item);
      else if (this.#byWord.has(name)) this.#byWord.get(name)!.push(item);
      else this.#byWord.set(name, [item]);
    }
  }

  namedIn(sql: string): Item[] {
    const text = sql.toLowerCase();
    return [
      ...[...new Set(wordsOf(text))].flatMap((word) => this.#byWord.get(word) ?? []),
      ...this.#others.filter(({ name }) => text.includes(name.toLowerCase().replaceAll('"', '""'))),
    ];
  }
}

/** PostgreSQL cuts a name at 63 bytes. A dollar may be part of a name, or quote a function's body. */
function wordsOf(text: string): string[] {
  return (text.match(/[a-z_\x80-\uffff][\w\x80-\uffff]*/g) ?? []).map((word) => word.slice(0, 63));
}

export class Names {
  readonly relations: Relation[];
  readonly #relations: NameIndex<Relation>;
  readonly #definitions: NameIndex<Definition>;

  constructor({ relations, definitions }: Catalog) {
    this.relations = relations;
    this.#relations = new NameIndex(relations);
    this.#definitions = new NameIndex(definitions);
  }

  relation(schema: string, name: string): Relation | undefined {
    return this.relationsIn(name.replaceAll('"', '""'))
      .find((found) => found.schema === schema && found.name === name);
  }

  relationsIn(sql: string): Relation[] {
    return this.#relations.namedIn(sql);
  }

  /** The definitions that `sql` names, and those that they name, except through one that `skips`. */
  reachedFrom(sql: string, skips: (definition: Definition) => boolean = () => false): Definition[] {
    const reached = new Set<Definition>();
    const texts = [sql];
    for (const text of texts) {
      for (const definition of this.#definitions.namedIn(text)) {
        if (reached.has(definition) || skips(definition)) continue;
        reached.add(definition);
        texts.push(definition.text);
      }
    }
    return [...reached];
  }
}
