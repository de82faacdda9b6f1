import { destination, executor, flow, key, settings, writer, z } from 'vetro';

// A key names one typed value of a message.
const Parcel = z.object({ parcelId: z.string().min(1), country: z.string().length(2), grams: z.int().positive() });
const Booking = z.object({ parcelId: z.string(), zone: z.string(), cents: z.int() });
type Booking = z.output<typeof Booking>;

export const PARCEL = key('parcel', Parcel);
export const ZONE = key('zone', z.enum(['home', 'abroad']));
export const BOOKING = key('booking', Booking);

// An executor handles one message. It says which keys it needs and which it gives.
export const checkWeight = executor({
  name: 'CheckWeight',
  needs: [PARCEL],
  execute(message) {
    const { grams } = message.get(PARCEL);
    if (grams > 30_000) message.reject('too_heavy', `The parcel weighs ${grams} g; the limit is 30000`);
  },
});

const HOME = settings({ HOME_COUNTRY: z.string().length(2).default('NL') });

export const findZone = executor({
  name: 'FindZone',
  needs: [PARCEL],
  gives: [ZONE],
  uses: [HOME],
  execute(message, { use }) {
    message.set(ZONE, message.get(PARCEL).country === use(HOME).HOME_COUNTRY ? 'home' : 'abroad');
  },
});

const CENTS_A_KILO = { home: 450, abroad: 1200 };

export const priceParcel = executor({
  name: 'PriceParcel',
  needs: [PARCEL, ZONE],
  gives: [BOOKING],
  execute(message) {
    const { parcelId, grams } = message.get(PARCEL);
    const zone = message.get(ZONE);
    message.set(BOOKING, { parcelId, zone, cents: Math.ceil(grams / 1000) * CENTS_A_KILO[zone] });
  },
});

// The queue parcels.booked.
export const BOOKED = destination('booked', { schema: Booking });

// A writer gets the rows of a whole batch, in the transaction that also holds what they publish.
const bookings = writer('bookings', (rows: Booking[], { sql }) =>
  sql.query('insert into bookings select * from unnest($1::text[], $2::int[])', [
    rows.map((row) => row.parcelId),
    rows.map((row) => row.cents),
  ]),
);

export const bookParcel = executor({
  name: 'BookParcel',
  needs: [BOOKING],
  publishes: [BOOKED],
  // A parcel that is sent twice is booked once.
  once: true,
  execute(message, { write, publish }) {
    write(bookings, message.get(BOOKING));
    publish(BOOKED, BOOKING);
  },
});

export default flow('parcels', {
  input: PARCEL,
  output: BOOKING,
  id: (parcel) => parcel.parcelId,
  migrations: [
    { version: 1, name: 'bookings', sql: 'create table bookings (id text primary key, cents int not null)' },
  ],
})
  .stage('validate', checkWeight)
  .stage('enrich', findZone)
  .stage('transform', priceParcel)
  .stage('operate', bookParcel);
