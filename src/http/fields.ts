/** One header, with its name in lower case. */
export type Field = [name: string, value: string];

/** The `Headers` of some emulated DOMs keep the case of names. */
export function fieldsOf(headers?: Headers): Field[] {
  return Array.from(headers ?? [], ([name, value]) => [name.toLowerCase(), value]);
}

/** The members of a header that lists field names, such as `Vary`. */
export function fieldNames(list: string): string[] {
  return list.split(/[\s,]+/);
}
