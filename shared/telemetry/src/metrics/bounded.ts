export const OTHER = 'other';
const MOST_LABEL_LENGTH = 100;

/** Series by a label's value. Past `most` values, new ones share the series `other`. */
export class Bounded<Series> {
  readonly series = new Map<string, Series>();

  constructor(
    private readonly most: number,
    private readonly create: () => Series,
  ) {}

  of(label: string): Series {
    const known = this.series.get(label);
    if (known !== undefined) return known;
    const name = this.series.size < this.most && label?.length <= MOST_LABEL_LENGTH ? label : OTHER;
    const series = this.series.get(name) ?? this.create();
    this.series.set(name, series);
    return series;
  }
}
