import { on, postgres } from '../support/databases.js';
import { startSample } from '../support/sample.js';

on(postgres, "the sample's bookkeeping", (db) => {
  test('drafts are posted, discarded and audited', async () => {
    const { get, post, remove } = await startSample((await db.fresh()).options.url);
    const invoice = { tenant: 'north', issuedOn: '2026-03-01', amountCents: 1 };
    expect((await post('/invoices', invoice)).body).toEqual({
      ...invoice,
      id: 1,
      number: 'INV-2026-000001',
    });
    for (const id of [2, 3])
      expect((await post('/invoices/drafts', invoice)).body).toEqual({
        ...invoice,
        id,
        number: null,
      });
    expect([
      (await get('/invoices')).body.total,
      (await get('/invoices/drafts')).body.total,
    ]).toEqual([1, 2]);
    for (const { body } of await Promise.all([1, 2, 3].map(() => post('/invoices/3/post'))))
      expect(body).toEqual({ ...invoice, id: 3, number: 'INV-2026-000002' });
    expect([
      (await remove('/invoices/drafts/2')).status,
      (await remove('/invoices/drafts/3')).status,
      (await post('/invoices/2/post')).status,
    ]).toEqual([204, 404, 404]);
    expect((await get('/invoices/audit')).body).toMatchObject({
      ok: true,
      series: [{ scope: 'north', period: '2026', count: 2 }],
    });
  });

  test('an NDJSON upload is stored whole, or names its bad line', async () => {
    const { get, post, upload } = await startSample((await db.fresh()).options.url);
    const good = '{"name": "Zoë"}\r\n'.repeat(12_000);
    for (const bad of [
      '{"name": ',
      '[]',
      '{"name": 7}',
      '{"name": "a", "id": 1}',
      Buffer.from([0x22, 0xff, 0x22]),
      'x'.repeat(200_000),
    ])
      expect(
        await upload(
          '/drivers/stream',
          Buffer.concat([good, '\n', bad, `\n${good}`].map((part: any) => Buffer.from(part))),
        ),
      ).toMatchObject({ status: 400, body: { message: expect.stringMatching(/^Line 12002: /) } });
    expect((await upload('/drivers/stream', `${' '.repeat(60_000)}\n`.repeat(1800))).status).toBe(
      413,
    );
    expect([
      (await post('/drivers/stream', {})).status,
      (await get('/drivers')).body.total,
    ]).toEqual([415, 0]);
    expect((await upload('/drivers/stream', `\uFEFF${good}\r\n\n{"name": "Last"}`)).body).toEqual({
      count: 12_001,
    });
    expect((await get('/drivers')).body).toMatchObject({
      total: 12_001,
      items: expect.arrayContaining([{ id: expect.any(Number), name: 'Zoë' }]),
    });
  });
});
