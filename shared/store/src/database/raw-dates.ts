/** Postgres's ids for date, timestamp, timestamptz and interval, and for arrays of them. */
export const DATE_TYPES: readonly number[] = [1082, 1114, 1184, 1186, 1182, 1115, 1185, 1187];

export const asText = (text: string): string => text;
