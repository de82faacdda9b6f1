/** Ends the benchmark before it has started anything. */
function refuse(problem: string): never {
  console.error(problem);
  process.exit(2);
}

export function positive(option: string, text: string): number {
  const number = Number(text);
  return number > 0 && Number.isFinite(number) ? number : refuse(`--${option} must be above zero; found '${text}'`);
}

export function oneOf<Choice extends string>(what: string, text: string, choices: readonly Choice[]): Choice {
  return (
    choices.find((one) => one === text) ?? refuse(`There is no ${what} '${text}'; choose from ${choices.join(', ')}`)
  );
}
