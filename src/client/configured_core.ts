import { Renewal } from "../session/renewal.ts";
import { Core } from "./core.ts";
import { checkOptions, type ClientOptions } from "./options.ts";

/** A core with an application's options. A bundle that gives none has no checks and no renewal. */
export function configuredCore(options: ClientOptions = {}): Core {
  checkOptions(options);
  const { renew } = options;
  return new Core(options, renew && ((parts) => new Renewal({ ...parts, renew })));
}
