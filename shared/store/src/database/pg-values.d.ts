declare module 'pg/lib/utils.js' {
  const utils: { prepareValue(value: unknown): string | Buffer | null };
  export default utils;
}

declare module 'pg/lib/result.js' {
  import type { CustomTypesConfig, FieldDef } from 'pg';

  /** Builds a statement's result from the protocol's messages. */
  export default class Result {
    constructor(rowMode: 'array' | undefined, types: CustomTypesConfig | undefined);
    readonly rows: unknown[];
    readonly rowCount: number | null;
    readonly fields: FieldDef[];
    addFields(fields: FieldDef[]): void;
    parseRow(values: unknown[]): unknown;
    addCommandComplete(message: object): void;
  }
}
