import { type NewFailure, storableText } from '@vetro/store';

const ANNOUNCED_FIELDS = 20;

/** The body that announces a failure on the public queue of its kind, as `bodyText` would give it. */
export function announcementOf({ id, code, reason, attempts, fields }: NewFailure, stage: string): string {
  const shown = fields
    .slice(0, ANNOUNCED_FIELDS)
    .map(({ path, message }) => ({ path: storableText(path, 200), message: storableText(message, 200) }));
  return `t${JSON.stringify({ id, stage, code, reason, attempts, ...(shown.length > 0 && { fields: shown }) })}`;
}
