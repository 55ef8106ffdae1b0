/** A link's target, a parameter with its value, or the comma between two links (RFC 8288, 3). */
const TOKEN = /<([^<>]*)>|;\s*([\w*-]+)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"?|([^;,]*)))?|,/g;

interface Link {
  target: string;
  parameters: Map<string, string>;
}

/** The target of the first link with the relation `next` in a `Link` header, as it is written. */
export function nextLink(header: string): string | undefined {
  return parseLinks(header).find(({ parameters }) => {
    const relations = parameters.get("rel")?.toLowerCase().split(/\s+/);
    // With an anchor, the link starts from some other resource.
    return relations?.includes("next") && !parameters.has("anchor");
  })?.target;
}

function parseLinks(header: string): Link[] {
  const links: Link[] = [];
  let link: Link | undefined;
  for (const [, target, name, quoted, bare] of header.matchAll(TOKEN)) {
    if (target !== undefined) {
      link = { target, parameters: new Map() };
      links.push(link);
    } else if (name === undefined) {
      link = undefined;
    } else if (!link?.parameters.has(name.toLowerCase())) {
      link?.parameters.set(name.toLowerCase(), quoted ?? bare ?? "");
    }
  }
  return links;
}
