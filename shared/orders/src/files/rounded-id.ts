/** Why an id cannot be trusted, if a spreadsheet has turned it into a number such as 1.23457E+11. */
export function roundedIdProblem(field: string, id: unknown): string | undefined {
  if (typeof id !== 'string' || !/^\d[.,]\d{1,15}E\+\d\d$/.test(id)) return undefined;
  return `${field} "${id}" was rounded by a spreadsheet. Format the column as text and enter the ids again`;
}
