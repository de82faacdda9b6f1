import { executor, flow, key, Rejection, z } from 'vetro';

const Note = z.object({
  text: z.string(),
  get replies() {
    return z.array(Note).optional();
  },
});
const NOTE = key('note', Note);
const SEEN = key('seen', z.object({ text: z.string(), at: z.date(), headers: z.array(z.string()) }));

/** A note with the text `wait` is held until this resolves. */
export const gate = { open: Promise.resolve() };

const read = executor({
  name: 'Read',
  needs: [NOTE],
  gives: [SEEN],
  once: true,
  async execute(message, { reply }) {
    const { text } = message.get(NOTE);
    if (text === 'nobody') throw new Rejection('no_author', 'No such author');
    if (text === 'crash') throw new Error('It broke');
    if (text === 'wait') await gate.open;
    if (text === 'csv') {
      const headers = { 'X-Rows': '1', 'x-bad': 'a\r\nb', 'Content-Length': '1' };
      reply('a,b\n', { status: 203, contentType: 'text/csv', headers });
    }
    message.set(SEEN, { text, at: new Date(0), headers: Object.keys(message.headers) });
  },
});

export const notesFlow = (name, routes = []) =>
  flow(name, { input: NOTE, output: SEEN, routes }).stage('operate', { retry: { attempts: 1 } }, read).definition;
