/** A validator that follows Standard Schema, as those of zod, valibot and ArkType do. */
export interface StandardSchema<Output = unknown> {
  /** The part of the standard that Freshet uses. */
  readonly "~standard": {
    readonly vendor: string;
    readonly validate: (value: unknown) => Validation<Output> | Promise<Validation<Output>>;
  };
}

/**
 * What a schema says of a value.
 * @internal
 */
export type Validation<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | { readonly issues: readonly SchemaIssue[] };

/** One way in which a value fails a schema. */
export interface SchemaIssue {
  /** The rule that it breaks. */
  readonly message: string;
  /** The keys that lead to the place. */
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** The place and message of an issue. */
export function describeIssue({ message, path = [] }: SchemaIssue): string {
  // Not `path.map`: ArkType's path is a subclass of Array with a constructor of its own.
  const keys = Array.from(path, (step) => String(typeof step === "object" ? step.key : step));
  return keys.length ? `${keys.join(".")}: ${message}` : message;
}
