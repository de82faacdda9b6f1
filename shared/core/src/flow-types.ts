type NamesIn<Keys> = Keys extends readonly { readonly name: infer Name extends string }[] ? Name : never;

// A step whose keys are known only at run time (plain `string`) is left to the run-time check.
export type NeedsOf<Step> = Step extends { readonly needs?: infer Keys }
  ? string extends NamesIn<Keys>
    ? never
    : NamesIn<Keys>
  : never;

export type GivesOf<Step> = Step extends { readonly gives?: infer Keys } ? NamesIn<Keys> : never;

/** The keys that these steps need, in their order, and that neither `Have` nor an earlier step gives. */
export type Unmet<Steps, Have extends string = never, Found extends string = never> = Steps extends readonly [
  infer First,
  ...infer Rest,
]
  ? Unmet<Rest, Have | GivesOf<First>, Found | Exclude<NeedsOf<First>, Have>>
  : Found;

/** The type that a flow must have for these steps to be added: anything, or a sentence that no flow is. */
export type Ready<Steps, Have extends string> = [Unmet<Steps, Have>] extends [never]
  ? unknown
  : `A step needs the key '${Unmet<Steps, Have>}', which nothing before it gives`;
