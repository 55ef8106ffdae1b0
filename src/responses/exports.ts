export { tagged } from "../hub/tagged.ts";
