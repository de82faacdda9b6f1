import { dependency, executor, filter, flow, key, lookup, Rejection, renderTemplate, z } from 'vetro';

const EVENT = key('event', z.object({ eventId: z.string(), userId: z.string(), parcel: z.string().min(1) }));
const NOTICE = key('notice', z.object({ name: z.string(), email: z.email(), muted: z.boolean(), parcel: z.string() }));
const HTML = key('html', z.string());

/** Prints in place of sending. */
export const MAILER = dependency('mailer', {
  start: () => ({
    async send(mail: { to: string; html: string; idempotencyKey: string }): Promise<void> {
      console.log(`mail to ${mail.to}: ${mail.html.trim()}`);
    },
  }),
});

const users = lookup('users', {
  async load(ids: string[], { sql }) {
    type User = { id: string; name: string; email: string; muted: boolean };
    const { rows } = await sql.query<User>('select id, name, email, muted from users where id = any($1)', [ids]);
    return new Map(rows.map((user) => [user.id, user]));
  },
});

const checkParcel = executor({
  name: 'CheckParcel',
  needs: [EVENT],
  execute(message) {
    const { parcel } = message.get(EVENT);
    if (!/^P-\d+$/.test(parcel)) message.reject('bad_parcel', `Not a parcel number: ${parcel}`);
  },
});

const findUser = executor({
  name: 'FindUser',
  needs: [EVENT],
  gives: [NOTICE],
  async execute(message, context) {
    const { userId, parcel } = message.get(EVENT);
    const user = await context.lookup(users, userId);
    if (!user) throw new Rejection('unknown_user', `User not found: ${userId}`);
    message.set(NOTICE, { ...user, parcel });
  },
});

const sendMail = executor({
  name: 'SendMail',
  needs: [NOTICE, HTML],
  uses: [MAILER],
  once: true,
  execute: (message, { use, idempotencyKey }) =>
    use(MAILER).send({ to: message.get(NOTICE).email, html: message.get(HTML), idempotencyKey }),
});

const USERS_TABLE =
  'create table users (id text primary key, name text not null, email text not null, muted boolean not null)';

/** Validate, enrich, transform and operate: every notice goes one way, so there is no route stage. */
export default flow('notifications', {
  input: EVENT,
  id: (event) => event.eventId,
  partitionBy: (event) => event.userId,
  migrations: [{ version: 1, name: 'users', sql: USERS_TABLE }],
})
  .stage('validate', checkParcel)
  .stage(
    'enrich',
    findUser,
    filter(NOTICE, (notice) => !notice.muted),
  )
  .stage('transform', renderTemplate({ from: NOTICE, into: HTML, file: new URL('shipped.html', import.meta.url) }))
  .stage('operate', sendMail);
