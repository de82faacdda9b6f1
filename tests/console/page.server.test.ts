import { once } from 'node:events';
import { createServer } from 'node:http';
import { createDatabase, describeWith, describeWithProgram, eventually, startProxy } from '@vetro/test-servers';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { startWorker } from '../support/command.js';
import { launchBrowser } from './browser.js';

const TOKEN = 'open-sesame';
const TRACE_ID = 'ab'.repeat(16);
const HOSTILE = '<img src=x onerror="document.title=1"></textarea>';

describeWith('postgres', 'the console', () =>
  describeWithProgram('chromium', 'in Chromium', (chromium) => {
    let database;
    let fleet;
    /** A console alone in its process, with a token. */
    let guarded;
    let proxy;
    let browser;
    let page;
    const complaints = [];

    const button = (name, within = page) => within.getByRole('button', { name, exact: true });
    const confirm = (name) => button(name, page.getByRole('dialog')).click();
    const see = (text) => page.locator('main').getByText(text).first().waitFor();
    const open = (place) => page.goto(`${fleet.url}/#/orders/${place}`);
    const read = async (path) => (await fetch(`${fleet.url}/console/api/flows/orders/${path}`)).json();
    const actions = async (kind) => (await read('actions')).rows.filter((action) => action.kind === kind);
    const order = (orderId, customerId, headers = {}) =>
      fetch(`${fleet.url}/api/orders`, {
        method: 'POST',
        headers,
        body: JSON.stringify({ orderId, customerId, items: [{ productId: 'p-1', quantity: 1 }] }),
      }).then((response) => response.text());

    beforeAll(async () => {
      database = await createDatabase();
      const env = {
        DATABASE_URL: database.url,
        VETRO_TRACE_URL: 'http://localhost:16686/trace/{traceId}',
        ORDERS_INVOICE_TIMEOUT_MS: '3600000',
      };
      fleet = await startWorker(['run', '--sample'], { env });
      proxy = await startProxy(database.url);
      guarded = await startWorker(['run', '--stages', 'console'], {
        env: { ...env, DATABASE_URL: proxy.url, VETRO_ADMIN_TOKEN: TOKEN },
      });
      browser = await launchBrowser(chromium);
      page = await browser.newPage();
      page.setDefaultTimeout(40_000);
      page.on('pageerror', (error) => complaints.push(error.message));
      page.on('console', (line) => /Content Security|Trusted/.test(line.text()) && complaints.push(line.text()));
      page.on('request', (sent) => sent.url().startsWith('http://127.0.0.1:') || complaints.push(sent.url()));
    });
    afterEach(() => expect(complaints.splice(0)).toEqual([]));
    afterAll(async () => {
      await Promise.all([browser?.close(), fleet?.stop(), guarded?.stop()]);
      await proxy?.close();
      await database?.drop();
    });

    it('says what each empty page is for', async () => {
      const response = await page.goto(fleet.url);
      expect(response.headers()['content-security-policy']).toContain("default-src 'none'");
      await see('Ready and idle');
      for (const [place, text] of [
        ['messages', 'No message is recorded yet'],
        ['messages?id=nothing', 'Nothing is known under this id'],
        ['failures', 'No open failures'],
        ['failures?ref=404', 'This flow has no failure 404'],
        ['groups', 'No group is open'],
        ['actions', 'Nothing has been done yet'],
      ]) {
        await open(place);
        await see(text);
      }
    });

    it('sends one trial order for a double click, and follows it to its result', async () => {
      await open('trial');
      await button('Send and follow it').dblclick();
      await see('Done at operate');
      await eventually(async () =>
        expect(await page.locator('.passage strong').allTextContents()).toEqual([
          'validate',
          'enrich',
          'transform',
          'route',
          'operate',
          'aggregate',
        ]),
      );
      expect(await page.locator('pre').textContent()).toContain('"customerId": "c-1"');
      expect(await actions('trial')).toHaveLength(1);
    });

    it('completes and discards open groups', async () => {
      await order('grouped', 'c-2');
      await open('groups');
      await button('Complete c-1').click();
      await confirm('Complete');
      await button('Discard c-2').click();
      await confirm('Discard');
      await see('No group is open');
      expect((await read('groups')).statistics).toMatchObject({ completed: 1, discarded: 1 });
    });

    it('finds a failed order, shows its text as text, and mends it once', async () => {
      await order(HOSTILE, HOSTILE, { traceparent: `00-${TRACE_ID}-${'cd'.repeat(8)}-01` });
      await page.keyboard.press('/');
      await page.keyboard.insertText(HOSTILE);
      await page.keyboard.press('Enter');
      await see('Rejected at enrich');
      await see(`Customer not found: ${HOSTILE}`);
      expect(await page.getByRole('link', { name: 'Open the trace' }).getAttribute('href')).toBe(
        `http://localhost:16686/trace/${TRACE_ID}`,
      );
      expect(await page.locator('main img').count()).toBe(0);

      await page.getByRole('link', { name: 'Edit, replay or discard' }).click();
      const editor = page.getByLabel('The message as it came');
      const original = JSON.parse(await editor.inputValue());
      expect(original.customerId).toBe(HOSTILE);
      await editor.fill(JSON.stringify({ ...original, items: [] }));
      await button('Replay with changes').click();
      await see('must hold at least one item');
      await editor.fill(JSON.stringify({ ...original, customerId: 'c-3' }));
      await button('Replay with changes').dblclick();
      await see('Done at operate');
      expect(await actions('edit')).toHaveLength(1);
    });

    it('pauses a stage by keyboard, says why and who waits for it, and resumes it', async () => {
      await open('flow');
      await button('Pause validate').waitFor();
      await eventually(async () => {
        await page.keyboard.press('Tab');
        return (await page.locator(':focus').getAttribute('aria-label')) === 'Pause route';
      });
      await page.keyboard.press('Enter');
      await page.getByRole('dialog').waitFor();
      await page.keyboard.type('Changing carriers');
      await page.keyboard.press('Enter');
      await see('Paused by an operator: Changing carriers');
      await eventually(async () => (await read('overview')).stages[3].problems.length > 0);
      await order('held', 'c-1', { prefer: 'respond-async' });
      await page.getByRole('listitem', { name: 'route' }).getByText('Bottleneck').waitFor();
      expect((await read('journey?id=held')).saved).toBeNull();
      const other = await browser.newPage();
      await other.goto(`${fleet.url}/#/orders/messages?id=held`);
      await other.getByText('It goes to route next, which is paused: Changing carriers').waitFor();
      await page.keyboard.press('Enter');
      await other.getByText('Done at operate').waitFor();
      await other.close();
    });

    it('replays a cause with progress and cancel, and discards the rest', async () => {
      await Promise.all(Array.from({ length: 60 }, (_, n) => order(`stranger-${n}`, 'c-404')));
      await open('failures');
      await page.getByRole('link', { name: /unknown_customer/ }).click();
      await button('Replay all 60').click();
      await page.getByLabel('At most, each second').fill('1');
      await confirm('Replay');
      await see(/^[1-9]\d* of 60/);
      await button('Cancel the rest').click();
      await page.getByRole('progressbar').waitFor({ state: 'detached' });
      expect(await actions('replay')).toMatchObject([{ state: 'cancelled', total: 60 }]);
      await eventually(async () => (await read('failures')).causes[0].count === 60);
      await button('Discard all 60').click();
      await confirm('Discard');
      await see('No open failures');
    });

    it('fits a phone, in the dark', async () => {
      await order('x'.repeat(150), 'y'.repeat(150));
      const phone = await browser.newPage({ viewport: { width: 360, height: 740 }, colorScheme: 'dark' });
      for (const place of [
        'flow',
        'messages',
        `messages?id=${'x'.repeat(150)}`,
        'failures',
        'groups',
        'actions',
        'trial',
      ]) {
        await phone.goto('about:blank');
        await phone.goto(`${fleet.url}/#/orders/${place}`);
        await phone.locator('main .card').first().waitFor();
        const tooWide = await phone.evaluate(
          () =>
            [document.documentElement, ...document.querySelectorAll('.card, nav')].filter(
              (box) => box.scrollWidth > box.clientWidth,
            ).length,
        );
        expect(tooWide, place).toBe(0);
      }
      const background = () => phone.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
      const dark = await background();
      await button('Switch between light and dark', phone).click();
      await eventually(async () => (await background()) !== dark);
      await phone.close();
    });

    it("cannot be driven by another site's page", async () => {
      const site = createServer((_, response) => response.end('Another site')).listen(0, '127.0.0.1');
      await once(site, 'listening');
      const other = await browser.newPage();
      try {
        await other.goto(`http://127.0.0.1:${site.address().port}`);
        const url = `${fleet.url}/console/api/flows/orders/pause`;
        await other.evaluate(async (url) => {
          const body = JSON.stringify({ once: 'from-afar', stage: 'enrich', reason: 'mischief' });
          await fetch(url, { method: 'POST', mode: 'no-cors', body }).catch(() => {});
          await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body }).catch(() => {});
        }, url);
        const refused = other.waitForResponse(/overview/);
        await other.evaluate((url) => void location.assign(url), `${fleet.url}/console/api/flows/orders/overview`);
        expect((await refused).status()).toBe(403);
        expect((await read('overview')).stages[1].pause).toBeNull();
      } finally {
        await other.close();
        site.close();
      }
    });

    it('asks for its token, shows the fleet from a process with no stage, and says when that or Postgres is gone', async () => {
      await page.goto(guarded.url);
      await page.getByLabel('Token').fill('wrong');
      await page.keyboard.press('Enter');
      await see('That is not the token.');
      await page.getByLabel('Token').fill(TOKEN);
      await page.keyboard.press('Enter');
      await see('1 worker');
      await page.reload();
      await page.locator('.trend.rate .line').first().waitFor({ state: 'attached' });
      proxy.cut();
      await see('This is out of date');
      await see(/Postgres/);
      expect(await page.locator('.notice.good').count()).toBe(0);
      proxy.restore();
      await page.getByRole('alert').waitFor({ state: 'detached' });
      await guarded.stop();
      await see('process does not answer');
      expect(await page.locator('.stage').count()).toBe(7);
    });
  }),
);
