/** A type or an interface that maps each table's name to the type of its entities. */
export type EntityDefinitions = object;

/** Says of each table what identifies an entity, and whether its rows may be partial. */
export type EntityConfig<Definitions extends EntityDefinitions> = {
  [Table in keyof Definitions]: {
    /** The id field, or the fields that make the id together. */
    id: (keyof Definitions[Table] & string) | readonly (keyof Definitions[Table] & string)[];
    /**
     * With `true`, a row that is written keeps the held fields that it lacks. A function returns
     * the merged row, and must give the same result if it meets a row twice. Default: replace.
     */
    merge?:
      | boolean
      | ((held: Definitions[Table], incoming: Definitions[Table]) => Definitions[Table]);
  };
};

/** What a repository is made from. */
export type RepositoryConfig<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions> = EntityConfig<Definitions>,
> = { entities: Config };

/** The id fields of an entity alone, such as `{ id: "1" }`. */
export type EntityIdTuple<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Table extends keyof Definitions,
> = Pick<
  Definitions[Table],
  & (Config[Table]["id"] extends readonly (infer Field)[] ? Field : Config[Table]["id"])
  & keyof Definitions[Table]
>;

/** The value of a table's id field, such as `"1"`. With a list of fields it is their tuple. */
export type EntityIdValue<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Table extends keyof Definitions,
> = Config[Table]["id"] extends readonly string[] ? EntityIdTuple<Definitions, Config, Table>
  : Definitions[Table][Config[Table]["id"] & keyof Definitions[Table]];
