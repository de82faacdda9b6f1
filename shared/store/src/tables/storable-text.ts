/** Text from anywhere, made fit for a `text` column. Only for what is read by people: it is lossy. */
export function storableText(text: string, maxLength: number): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return cut.toWellFormed().replaceAll('\0', '\ufffd');
}

/** Writes each character that is not ASCII, and that `isHeld` does not accept, as `\uXXXX`. */
export function asciiText(text: string, isHeld?: (character: string) => boolean): string {
  return text.replace(/[\u0080-\uffff]/g, (unit) =>
    isHeld?.(unit) ? unit : `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
