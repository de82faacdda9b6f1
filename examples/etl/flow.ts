import { flow, messageObject, Rejection, z } from 'vetro';

/** One object for the whole flow: the file gives the first three fields, and the steps fill in the rest. */
export const READING = messageObject(
  'reading',
  z.object({
    station: z.string(),
    takenAt: z.iso.datetime(),
    fahrenheit: z.number(),
    city: z.string().optional(),
    celsius: z.number().optional(),
  }),
);
type Reading = z.infer<typeof READING.schema>;

const checkRange = READING.executor({
  name: 'CheckRange',
  handle({ fahrenheit }) {
    if (Math.abs(fahrenheit) > 140) throw new Rejection('out_of_range', `${fahrenheit} °F is not weather`);
  },
});

class AddCity extends READING.Executor {
  constructor(private readonly cities: ReadonlyMap<string, string>) {
    super();
  }

  handle(reading: Reading): void {
    reading.city = this.cities.get(reading.station);
    if (!reading.city) throw new Rejection('unknown_station', `Station not found: ${reading.station}`);
  }
}

const toCelsius = READING.executor({
  name: 'ToCelsius',
  handle(reading) {
    reading.celsius = Math.round(((reading.fahrenheit - 32) * 50) / 9) / 10;
  },
});

const CITIES = new Map([
  ['osl', 'Oslo'],
  ['lis', 'Lisbon'],
  ['dca', 'Washington, D.C.'],
]);

export default flow('readings', { input: READING, output: READING })
  .stage('validate', checkRange)
  .stage('enrich', new AddCity(CITIES))
  .stage('transform', toCelsius);
