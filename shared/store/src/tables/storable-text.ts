/** Text from anywhere, made fit for a `text` column. Only for what is read by people: it is lossy. */
export function storableText(text: string, maxLength: number): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return cut.toWellFormed().replaceAll('\0', '\ufffd');
}
