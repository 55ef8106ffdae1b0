export { buildResponse as replicate, type ResponseHead as Head } from "./response.ts";
