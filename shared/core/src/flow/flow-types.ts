/** The names of a list of keys. */
type NamesIn<Keys> = Keys extends readonly { readonly name: infer Name extends string }[] ? Name : never;

/** The keys that a step needs. Those known only at run time (plain `string`) are left to the check at start-up. */
export type NeedsOf<Step> = Step extends { readonly needs?: infer Keys }
  ? string extends NamesIn<Keys>
    ? never
    : NamesIn<Keys>
  : never;

/** The keys that a step gives. */
export type GivesOf<Step> = Step extends { readonly gives?: infer Keys } ? NamesIn<Keys> : never;

/** The keys of `Have` that reach the step after this one. */
type Carried<Step, Have extends string> = Step extends {
  readonly carries: { readonly only?: infer Only; readonly except: infer Except };
}
  ? Exclude<Have & NamesIn<Only>, NamesIn<Except>>
  : Have;

/** The keys that a message has after these steps. They are walked only if one of them leaves keys behind. */
export type After<Steps extends readonly unknown[], Have extends string> = [
  Extract<Steps[number], { readonly carries: object }>,
] extends [never]
  ? Have | GivesOf<Steps[number]>
  : Steps extends readonly [infer First, ...infer Rest]
    ? After<Rest, Carried<First, Have> | GivesOf<First>>
    : Have | GivesOf<Steps[number]>;

/** The keys that these steps need, in their order, and that neither `Have` nor an earlier step gives. */
export type Unmet<Steps, Have extends string = never, Found extends string = never> = Steps extends readonly [
  infer First,
  ...infer Rest,
]
  ? Unmet<Rest, Carried<First, Have> | GivesOf<First>, Found | Exclude<NeedsOf<First>, Have>>
  : Found;

/** The type that a flow must have for these steps to be added: anything, or a sentence that no flow is. */
export type Ready<Steps, Have extends string> = [Unmet<Steps, Have>] extends [never]
  ? unknown
  : `A step needs the key '${Unmet<Steps, Have>}', which nothing before it gives`;
